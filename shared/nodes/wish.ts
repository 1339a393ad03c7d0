import type { Arguments } from '../arguments.ts';
import type { Choice, Coding, Encoding, Layout } from '../catalog/blob-rows.ts';
import { messageOf, SkepError } from '../errors.ts';
import type { StoredHeaders } from '../headers.ts';
import { lifepointAt, lifepointsOf } from '../lifepoints.ts';
import { KIB, PROTECTION_LIMITS } from '../limits.ts';
import type { Policy } from './policy.ts';
import { parseEncoding } from './policy-syntax.ts';

/** What one write asks for in its arguments. */
export interface Wish extends Choice {
  segmentBytes?: number;
  segmentWidth?: number;
  /** How many copies must be on disk before the answer. */
  replicate?: number | 'full';
}

/** The form that some content should have: that many whole copies, or segments. */
export type Protection = { copies: number; coding?: undefined } | { coding: Coding; copies?: undefined };

/** One checksummed block, so that reading a shard reads nothing else. */
const DEFAULT_WIDTH = 256 * KIB;

function encodingIn(what: string, text: string): Encoding {
  try {
    return parseEncoding(text);
  } catch (error) {
    throw new SkepError('badArgument', `${what} is not valid: ${messageOf(error)}.`);
  }
}

function replicateIn(text: string | undefined): Wish['replicate'] {
  if (text === undefined) return undefined;
  if (['immediate', 'full', 'yes', 'true', ''].includes(text)) return 'full';
  if (['no', 'false'].includes(text)) return undefined;
  if (/^[1-9]\d?$/.test(text) && Number(text) <= PROTECTION_LIMITS.copies) return Number(text);
  throw new SkepError(
    'badArgument',
    `The argument replicate takes immediate, full or a number from 1 to ${PROTECTION_LIMITS.copies}, not "${text}".`,
  );
}

export function wishFrom(args: Arguments): Wish | undefined {
  if (args.entries.length === 0) return undefined;
  const { segmentBytes, segmentWidth } = PROTECTION_LIMITS;
  const encoding = args.get('encoding');
  const wish: Wish = {
    encoding: encoding === undefined ? undefined : encodingIn('The argument encoding', encoding),
    erasureCoded: args.has('erasurecoded') ? args.flag('erasurecoded') : undefined,
    segmentBytes: args.integer('segmentsize', segmentBytes.min, segmentBytes.max),
    segmentWidth: args.integer('segmentwidth', segmentWidth.min, segmentWidth.max),
    replicate: replicateIn(args.get('replicate')?.toLowerCase()) ?? args.integer('count', 1, PROTECTION_LIMITS.copies),
  };
  return Object.values(wish).some((value) => value !== undefined) ? wish : undefined;
}

/** The part of a wish that stays with the content. */
export const choiceIn = (wish: Wish | undefined): Choice | undefined =>
  wish?.encoding || wish?.erasureCoded !== undefined
    ? { encoding: wish.encoding, erasureCoded: wish.erasureCoded }
    : undefined;

/** Refuses lifepoints that cannot be parsed, or whose encoding could never be honoured. */
export function checkLifepoints(headers: StoredHeaders): void {
  for (const { reps } of lifepointsOf(headers)) if (reps?.includes(':')) encodingIn('The Lifepoint header', reps);
}

/** What the present lifepoint asks for: a number of copies, or an encoding. */
export function repsAt(headers: StoredHeaders, now: number): number | Encoding | undefined {
  const reps = lifepointAt(headers, now)?.reps;
  if (reps === undefined) return undefined;
  return reps.includes(':') ? encodingIn('The Lifepoint header', reps) : Number(reps);
}

/** The object's own wish comes first, within the bounds of the policy. Without a `size` it counts as large. */
export function protectionFor(
  policy: Policy,
  size: number | undefined,
  reps: number | Encoding | undefined,
  wish: Wish = {},
): Protection {
  const own = wish.encoding ?? (typeof reps === 'object' ? reps : undefined);
  const wantsCopies = typeof reps === 'number' && !wish.encoding && !wish.erasureCoded;
  const encoding = policy.encoding === 'disabled' || wantsCopies ? undefined : (own ?? policy.encoding);
  if (encoding && (wish.erasureCoded ?? (size === undefined || size >= policy.minStreamBytes))) {
    const p = Math.max(encoding.p, policy.minParity);
    const segmentBytes = wish.segmentBytes ?? policy.segmentBytes;
    return { coding: { k: encoding.k, p, width: Math.min(wish.segmentWidth ?? DEFAULT_WIDTH, segmentBytes) } };
  }
  const { min, max, default: usual } = policy.replicas;
  // An object that asked for parity, and is kept whole, can lose as many pieces as it asked to.
  const copies = typeof reps === 'number' ? reps : Math.max(usual, (own?.p ?? 0) + 1);
  return { copies: Math.min(Math.max(copies, min), max) };
}

/** The protection that a stored blob is meant to have. */
export const protectionOf = ({ coding, short, pieces }: Layout): Protection =>
  coding ? { coding } : { copies: short ?? pieces.length };

export const piecesFor = ({ coding, copies }: Protection): number => (coding ? coding.k + coding.p : copies);
