import type { Encoding } from '../catalog/blob-rows.ts';
import { quoted, SkepError } from '../errors.ts';
import { PROTECTION_LIMITS } from '../limits.ts';

/** One level's say. Without a value it leaves the matter to the levels above. */
export interface Rule<T> {
  value?: T;
  anchored: boolean;
}

export interface Replicas {
  min: number;
  max: number;
  default: number;
}

function refuse(problem: string): never {
  throw new SkepError('badArgument', problem);
}

const ruleOf =
  <T>(parse: (text: string) => T) =>
  (text: string): Rule<T> => {
    const words = text.toLowerCase().split(/[\s,]+/);
    const rest = words.filter((word) => word && word !== 'anchored').join(' ');
    return { value: rest === 'unspecified' ? undefined : parse(rest), anchored: words.includes('anchored') };
  };

export function parseEncoding(text: string): Encoding {
  const [k = 0, p = 0] = /^(\d{1,3}) ?: ?(\d{1,3})$/.exec(text.trim())?.slice(1).map(Number) ?? [];
  const { dataSegments, paritySegments, segments } = PROTECTION_LIMITS;
  if (k >= 1 && p >= 1 && k <= dataSegments && p <= paritySegments && k + p <= segments) return { k, p };
  return refuse(
    `${quoted(text)} is not an encoding like 5:2, with 1 to ${dataSegments} data segments, ` +
      `1 to ${paritySegments} of parity, and at most ${segments} in all`,
  );
}

export const parseEncodingRule = ruleOf((text): Encoding | 'disabled' =>
  text === 'disabled' ? text : parseEncoding(text),
);

export const parseReplicasRule = ruleOf((text): Partial<Replicas> => {
  const given: Partial<Replicas> = {};
  for (const word of text.replace(/ ?: ?/g, ':').split(' ')) {
    const [, name, count] = /^(min|max|default):(\d{1,3})$/.exec(word) ?? [];
    if (!name || name in given) refuse(`${quoted(text)} is not like min:2 max:16 default:2`);
    if (Number(count) < 1 || Number(count) > PROTECTION_LIMITS.copies) {
      refuse(`${word} is not from 1 to ${PROTECTION_LIMITS.copies}`);
    }
    given[name as keyof Replicas] = Number(count);
  }
  const order = [given.min, given.default, given.max].filter((count) => count !== undefined);
  if (order.some((count, nth) => count < (order[nth - 1] ?? 0)))
    refuse('min, default and max must be in that order of size');
  return given;
});

export const parseSizeRule = ruleOf((text): number => {
  const [, count, unit] = /^(\d{1,7}) ?(mb|gb)$/.exec(text) ?? [];
  if (!Number(count)) refuse(`${quoted(text)} is not a whole number of MB or GB, from 1MB up`);
  return Number(count) * (unit === 'gb' ? 1e9 : 1e6);
});

export const formatReplicas = ({ min, max, default: usual }: Replicas): string =>
  `min:${min} max:${max} default:${usual}`;
export const formatEncoding = ({ k, p }: Encoding): string => `${k}:${p}`;
export const formatSize = (bytes: number): string => (bytes % 1e9 === 0 ? `${bytes / 1e9}GB` : `${bytes / 1e6}MB`);
