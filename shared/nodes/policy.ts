import type { Encoding } from '../catalog/blob-rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { messageOf, SkepError } from '../errors.ts';
import { headerValue, type StoredHeaders } from '../headers.ts';
import type { Services } from '../services.ts';
import { NODE_SETTINGS } from '../settings/nodes.ts';
import type { Setting } from '../settings/setting.ts';
import { readSettings, type Settings } from '../settings/store.ts';
import {
  formatEncoding,
  formatReplicas,
  formatSize,
  parseEncodingRule,
  parseReplicasRule,
  parseSizeRule,
  type Replicas,
  type Rule,
} from './policy-syntax.ts';

export type Level = 'subcluster' | 'node' | 'volume';

/** The protection policy in force in one context. */
export interface Policy {
  replicas: Replicas;
  encoding?: Encoding | 'disabled';
  minStreamBytes: number;
  minParity: number;
  segmentBytes: number;
  level: Level;
}

interface Subject<T> {
  header: string;
  setting: Setting<string>;
  parse(text: string): Rule<T>;
}

const REPLICAS = { header: 'Policy-Replicas', setting: NODE_SETTINGS.replicas, parse: parseReplicasRule };
const ENCODING = { header: 'Policy-ECEncoding', setting: NODE_SETTINGS.encoding, parse: parseEncodingRule };
const MIN_SIZE = { header: 'Policy-ECMinStreamSize', setting: NODE_SETTINGS.minStreamSize, parse: parseSizeRule };
const SUBJECTS: Subject<unknown>[] = [REPLICAS, ENCODING, MIN_SIZE];
const DEFAULT_SEGMENT_BYTES = 200e6;

/** Refuses a domain's or a bucket's protection headers if they cannot be parsed. */
export function checkProtectionHeaders(headers: StoredHeaders): void {
  for (const { header, parse } of SUBJECTS) {
    const text = headerValue(headers, header.toLowerCase());
    try {
      if (text !== undefined) parse(text);
    } catch (error) {
      throw new SkepError('badArgument', `The ${header} header is not valid: ${messageOf(error)}.`);
    }
  }
}

/** A context's own protection headers as one text, which is empty if it has none. */
export const ownPolicyText = (headers: StoredHeaders): string =>
  SUBJECTS.flatMap(({ header }) => headerValue(headers, header.toLowerCase())?.concat(` for ${header}`) ?? []).join();

/** The values that count, from the cluster down to the first anchored one. */
function valuesFor<T>({ header, setting, parse }: Subject<T>, settings: Settings, scope: Scope): T[] {
  const own = [scope.domain, scope.bucket].map(
    (context) => context && headerValue(context.headers, header.toLowerCase()),
  );
  const values: T[] = [];
  for (const text of [settings(setting), ...own]) {
    if (text === undefined) continue;
    try {
      const { value, anchored } = parse(text);
      if (value !== undefined) values.push(value);
      if (anchored) break;
    } catch {
      // A header from another site that this Skep cannot read leaves the policy above in force, and stops no write.
    }
  }
  return values;
}

/** The counts that a level leaves out are those from above, moved as far as its own require. */
function overlay(above: Replicas, given: Partial<Replicas>): Replicas {
  const min = given.min ?? Math.min(above.min, given.default ?? above.min, given.max ?? above.min);
  const max = given.max ?? Math.max(above.max, given.default ?? min, min);
  return { min, max, default: given.default ?? Math.min(Math.max(above.default, min), max) };
}

function evaluate(settings: Settings, scope: Scope): Policy {
  const replicas = valuesFor(REPLICAS, settings, scope).reduce<Replicas>(overlay, { min: 2, max: 16, default: 2 });
  const [minParity, segmentBytes] = [settings(NODE_SETTINGS.minParity), settings(NODE_SETTINGS.segmentSize)];
  return {
    replicas,
    encoding: valuesFor(ENCODING, settings, scope).at(-1),
    minStreamBytes: valuesFor(MIN_SIZE, settings, scope).at(-1) ?? 1e6,
    minParity: minParity < 0 ? Math.min(Math.max(replicas.min - 1, 1), 4) : minParity,
    segmentBytes: segmentBytes < 0 ? DEFAULT_SEGMENT_BYTES : segmentBytes,
    level: settings(NODE_SETTINGS.protectionLevel),
  };
}

/** Scopes and settings are both leased objects, so this parses once a lease and not once a write. */
const evaluated = new WeakMap<Scope, { settings: Settings; policy: Policy }>();

export async function policyOf(services: Services, scope: Scope): Promise<Policy> {
  const settings = await readSettings(services);
  const known = evaluated.get(scope);
  if (known?.settings === settings) return known.policy;
  const policy = evaluate(settings, scope);
  evaluated.set(scope, { settings, policy });
  return policy;
}

/** What `verbose` shows. */
export async function evaluatedPolicyHeaders(services: Services, scope: Scope): Promise<Record<string, string>> {
  const { replicas, encoding = 'unspecified', minStreamBytes } = await policyOf(services, scope);
  return {
    [`${REPLICAS.header}-Evaluated`]: formatReplicas(replicas),
    [`${ENCODING.header}-Evaluated`]: typeof encoding === 'string' ? encoding : formatEncoding(encoding),
    [`${MIN_SIZE.header}-Evaluated`]: formatSize(minStreamBytes),
  };
}
