import * as z from 'zod';
import type { Context, Deletion, Version } from '../../../shared/catalog/rows.ts';
import { KIB, MIB } from '../../../shared/limits.ts';

/**
 * How one cluster feeds another. Every request is a POST under this path, by an administrator of the target. Its body
 * is a 4-byte length and that much JSON, then the content of each offer that has some attached, each with its CRC-32.
 */
export const REPLICA_BASE = '/_admin/replica/';
export const FORMAT_HEADER = 'skep-replica-format';
/** The id of the sending cluster. */
export const ORIGIN_HEADER = 'skep-replica-origin';

/** Content up to this size shares a request. Larger content is streamed, in a request of its own. */
export const SMALL_CONTENT_BYTES = 256 * KIB;
export const SHARED_CONTENT_BYTES = 4 * MIB;
export const OFFERS_PER_REQUEST = 500;
/** Versions and tombstones in one offer: few enough for one commit. */
export const ENTRIES_PER_OFFER = 16;

/** A version apart from where its bytes are. `content` names those bytes the same way in every cluster. */
export type OfferedVersion = Omit<Version, 'blob'> & { content?: string };

/** All or part of the state of one name. Parts can be merged in any order, and any number of times. */
export interface Offer {
  container: string;
  name: string;
  versions: OfferedVersion[];
  /** Tombstones of versioned versions. */
  removed?: [id: string, stamp: string][];
  /** The tombstone of the unversioned slot. */
  cleared?: string;
  /** The content whose bytes follow the message. */
  attached?: string;
  /** Tombstones of the target that these versions are to override, by version id. */
  overrule?: Record<string, string>;
}

export interface Answer {
  changed?: true;
  /** Content that the target needs before it can take the versions that have it. */
  lacks?: string[];
  error?: string;
  /** For a verification: the stamp of the target's current version, or empty. */
  showing?: string;
  /** For a verification: the tombstones that keep offered versions out, if the target would let them be overruled. */
  buried?: Record<string, string>;
}

export interface ContextOffer {
  context: Context;
  /** The text of each, with every secret opened. */
  documents: Record<string, string>;
  /** The sender will offer everything in it again, so one that the target has reclaimed may come back empty. */
  revive?: boolean;
  /** A context that holds the name, and may be moved aside because its own new name follows. */
  displace?: string;
  /** Replaces the target's root documents. Only a restore does. */
  replaceRoot?: boolean;
}

export interface ContextAnswer {
  error?: string;
  /** The name is taken. */
  conflict?: { reason: string; holder?: string };
}

export interface Survey {
  cluster: { id: string; epoch: string; name: string };
  /** Those of the contexts asked about that the target has. */
  known: Record<string, { stamp: string; deleted?: Deletion['state'] }>;
  /** If asked: whether it holds no object, and no context that anyone made. */
  empty?: boolean;
}

const hex = z.string().regex(/^[0-9a-f]{32}$/);
const time = z.number().min(0);
const headers = z.array(z.tuple([z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/), z.string()]));
const owner = z.object({ name: z.string(), realm: z.string(), qualifier: z.string() }).optional();

// Loose, so that a field which a later Skep adds passes through an earlier one.
export const OFFERED_VERSION = z
  .looseObject({
    id: hex,
    kind: z.enum(['named', 'alias', 'immutable']),
    versioned: z.literal(true).optional(),
    marker: z.literal(true).optional(),
    size: z.int().min(0),
    content: z
      .string()
      .regex(/^\w{1,64}$/)
      .optional(),
    blob: z.never().optional(),
    headers,
    owner,
    modifiedBy: owner,
    expiresAt: z.number().optional(),
    revised: hex.optional(),
    origin: hex.optional(),
  })
  .refine(
    ({ size, content }) => (size === 0) === (content === undefined),
    'a version has content exactly if it has a size',
  );

const OFFER = z
  .object({
    container: hex,
    name: z.string(),
    versions: z.array(OFFERED_VERSION),
    removed: z.array(z.tuple([hex, hex])).optional(),
    cleared: hex.optional(),
    attached: z.string().optional(),
    overrule: z.record(hex, hex).optional(),
  })
  .refine(({ versions, removed = [] }) => versions.length + removed.length <= ENTRIES_PER_OFFER, 'too many entries')
  .refine(
    ({ versions, attached }) => attached === undefined || versions.some(({ content }) => content === attached),
    'no version has the attached content',
  );

export const CONTEXT_ROW = z.looseObject({
  uuid: hex,
  kind: z.enum(['root', 'tenant', 'domain', 'bucket']),
  name: z.string(),
  parent: z.union([hex, z.literal('')]),
  stamp: hex,
  createdAt: time,
  owner,
  modifiedBy: owner,
  headers,
  documents: z.record(z.string(), hex),
  deleted: z
    .looseObject({ at: time, reclaimAt: time, state: z.enum(['restorable', 'reclaiming', 'held', 'reclaimed']) })
    .optional(),
});

export const MESSAGES = {
  survey: z.object({ contexts: z.array(hex).max(10 * OFFERS_PER_REQUEST), empty: z.boolean().optional() }),
  context: z.object({
    context: CONTEXT_ROW,
    documents: z.record(z.string(), z.string()),
    revive: z.boolean().optional(),
    displace: hex.optional(),
    replaceRoot: z.boolean().optional(),
  }),
  names: z.object({ offers: z.array(OFFER).max(OFFERS_PER_REQUEST), verify: z.boolean().optional() }),
};

export const contentOf = ({ blob }: Version): string | undefined => blob && (blob.source ?? blob.id);

export const attachedSize = ({ versions, attached }: Offer): number =>
  attached === undefined ? 0 : (versions.find(({ content }) => content === attached)?.size ?? 0);

export function uint32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
