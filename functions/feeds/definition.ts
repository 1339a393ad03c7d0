import * as z from 'zod';
import { SkepError } from '../../shared/errors.ts';
import type { Feed } from '../../shared/feeds/feed.ts';
import type { Secrets } from '../../shared/secrets.ts';

const text = z.string().min(1).max(1024);

const address = z
  .url({ protocol: /^https?$/, error: 'expected an address such as http://host:8080' })
  .max(1024)
  .refine((url) => !/[@?#]/.test(url), 'expected no login, query or fragment in the address')
  .transform((url) => url.replace(/\/+$/, ''));

const patterns = z
  .array(z.string().regex(/^[\w.*-]{1,253}$/, 'expected a domain name, in which * stands for any text'))
  .max(100);

const OPTIONS = z.strictObject({
  name: z.string().min(1).max(255),
  domains: patterns.optional(),
  excludeDomains: patterns.optional(),
  includeUntenanted: z.boolean().optional(),
  propagateDeletes: z.boolean().optional(),
  threads: z.int().min(1).max(64).optional(),
  paused: z.boolean().optional(),
});

const TARGETS = {
  replication: z.strictObject({ url: address, user: text, password: text }),
  s3backup: z.strictObject({
    endpoint: address.optional(),
    region: z
      .string()
      .regex(/^[\w-]{1,64}$/, 'expected a region such as us-east-1')
      .optional(),
    bucket: z.string().regex(/^[\w.-]{1,255}$/, 'expected a bucket name'),
    prefix: z
      .string()
      .regex(/^([\w-][\w.-]*(\/|$))*$/, 'expected folder names of letters, digits and _ . -')
      .max(256)
      .transform((prefix) => prefix.replace(/([^/])$/, '$1/'))
      .optional(),
    accessKeyId: text,
    secretAccessKey: text,
  }),
};

const SECRET = { replication: 'password', s3backup: 'secretAccessKey' } as const;
/** The fields that say which destination it is, the one that is sent the secret first. */
const PLACE = { replication: ['url'], s3backup: ['endpoint', 'bucket', 'prefix'] } as const;

export type Definition = Partial<z.output<typeof OPTIONS>> & { target?: Record<string, string | undefined> };

export const creationSchema = (type: keyof typeof TARGETS): z.ZodType<Definition> =>
  OPTIONS.extend({ target: TARGETS[type] });

/** `id` and `type` are let through, so that what was read can be sent back. */
export function changeSchema(type: Feed['type']): z.ZodType<Definition> {
  if (type === 'search') return OPTIONS.pick({ name: true, paused: true }).partial();
  return OPTIONS.partial()
    .extend({ target: TARGETS[type].partial().optional(), id: z.int().optional(), type: z.literal(type).optional() })
    .transform(({ id: _id, type: _type, ...definition }) => definition);
}

/** Applies a checked definition to a feed. Says whether it now points at another destination. */
export function applyDefinition(secrets: Secrets, feed: Feed, { target, ...options }: Definition): boolean {
  Object.assign(feed, options);
  if (!target || feed.type === 'search') return false;
  const before: Record<string, string | undefined> = { ...feed.target };
  const [field, place] = [SECRET[feed.type], PLACE[feed.type]];
  const differs = (name: string): boolean => name in target && target[name] !== before[name];
  const secret = target[field];
  if (secret === undefined && differs(place[0])) {
    throw new SkepError(
      'badRequest',
      `A new target.${place[0]} needs target.${field} too: the stored one is not sent elsewhere.`,
    );
  }
  Object.assign(feed.target, target, secret && { [field]: secrets.seal(secret) });
  return place.some(differs);
}

/** A feed as callers see it: without its secret. */
export function describeFeed(feed: Feed): object {
  const {
    id,
    type,
    name,
    domains,
    excludeDomains,
    includeUntenanted,
    propagateDeletes,
    threads,
    paused = false,
  } = feed;
  if (feed.type === 'search') return { id, type, name, paused };
  const target = { ...feed.target, [SECRET[feed.type]]: undefined };
  return { id, type, name, target, domains, excludeDomains, includeUntenanted, propagateDeletes, threads, paused };
}
