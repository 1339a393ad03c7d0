import type { Services } from '../services.ts';

/** The names that the index may not have followed yet, by container, or undefined if it may lack any. */
export async function unindexedNames(_services: Services): Promise<Map<string, string[]> | undefined> {
  return undefined;
}
