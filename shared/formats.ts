import { SkepError } from './errors.ts';

/** The version of each format that Skep stores or sends to another site. */
export const FORMATS = { catalog: 1, volume: 1, piece: 1, replication: 1, backup: 1, catalogBackup: 1 } as const;

export function requireKnownFormat(format: keyof typeof FORMATS, found: number, where: string): void {
  if (found <= FORMATS[format]) return;
  throw new SkepError(
    'unavailable',
    `${where} has ${format} format ${found}, and this Skep reads up to ${FORMATS[format]}. Upgrade Skep.`,
  );
}
