import { SkepError } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import { perServices, type Services } from '../services.ts';
import type { Batch } from './batch.ts';
import { type ContextUpdate, updateContext } from './contexts.ts';
import { documentKey } from './keys/contexts.ts';
import type { Context } from './rows.ts';
import type { Scope } from './scope.ts';

const MAX_CACHED = 10_000;

/**
 * A JSON document that a context may carry, and how to make it ready for use. Those with a slash in their name, such
 * as `s3/cors`, belong to a feature, and the `etc` routes do not reach them.
 */
export interface DocumentType<T> {
  name: string;
  compile(value: unknown): T;
}

export const belongsToFeature = (name: string): boolean => name.includes('/');

const compiled = perServices(() => new Map<string, { stamp: string; value: unknown }>());

export const readDocumentText = async (
  { table }: Services,
  context: Context,
  name: string,
): Promise<string | undefined> =>
  Object.hasOwn(context.documents, name) ? (await table.get(documentKey(context.uuid, name)))?.value : undefined;

/** Compiled once for each stamp. The stamp comes with the context, so a document is as fresh as that lease. */
export async function readDocument<T>(
  services: Services,
  context: Context,
  type: DocumentType<T>,
): Promise<T | undefined> {
  const stamp = context.documents[type.name];
  if (stamp === undefined) return undefined;
  const cache = compiled(services);
  const key = `${context.uuid}/${type.name}`;
  const entry = cache.get(key);
  if (entry?.stamp === stamp) return entry.value as T;
  const text = await readDocumentText(services, context, type.name);
  const value = text === undefined ? undefined : type.compile(JSON.parse(text));
  if (cache.size >= MAX_CACHED) cache.clear();
  cache.set(key, { stamp, value });
  return value;
}

/** Sets a document, or with `undefined` removes it, inside `createContext` or `updateContext`. */
export function stageDocument(batch: Batch, context: Context, name: string, value: unknown): void {
  const key = documentKey(context.uuid, name);
  const others = Object.entries(context.documents).filter(([other]) => other !== name);
  if (value === undefined) {
    context.documents = Object.fromEntries(others);
    batch.remove(key);
    return;
  }
  const text = JSON.stringify(value);
  // The row holds the text as a JSON string, in which quotes take twice the room.
  if (
    Buffer.byteLength(text) > LIMITS.documentBytes ||
    Buffer.byteLength(JSON.stringify(text)) > 1.5 * LIMITS.documentBytes
  ) {
    throw new SkepError('bodyTooLarge', `${name} is over ${LIMITS.documentBytes} bytes.`);
  }
  // Counted apart, or a tenant that filled every slot could be given no quota and no findings.
  const alike = others.filter(([other]) => belongsToFeature(other) === belongsToFeature(name));
  if (alike.length >= LIMITS.documentsPerContext) {
    throw new SkepError('badRequest', `A context holds at most ${LIMITS.documentsPerContext} documents.`);
  }
  context.documents = Object.fromEntries([...others, [name, batch.services.nextStamp()]]);
  batch.put(key, text);
}

export const writeDocument = (
  services: Services,
  scope: Scope,
  name: string,
  value: unknown,
  options?: ContextUpdate,
): Promise<Scope> =>
  updateContext(services, scope, (context, batch) => stageDocument(batch, context, name, value), options);
