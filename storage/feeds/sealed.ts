import type { Secrets } from '../../shared/secrets.ts';

const SEALED = 'sealed1:';
/** A secret between two clusters, each of which seals it under its own key. */
const OPENED = 'opened1:';
/** Wraps text that only looks like an opened secret, so that a user's document arrives as it was. */
const QUOTED = 'quoted1:';
const ANY_OF_THEM = /"(sealed|opened|quoted)1:/;

const mapStrings = (json: string, change: (text: string) => string): string =>
  ANY_OF_THEM.test(json)
    ? JSON.stringify(JSON.parse(json, (_key, value) => (typeof value === 'string' ? change(value) : value)))
    : json;

function tryOpen(secrets: Secrets | undefined, sealed: string): string | undefined {
  try {
    return secrets?.open(sealed);
  } catch {
    return undefined;
  }
}

/** Opens the secrets in documents. `standIn` may replace one that this key does not open. */
export function openSecrets(
  documents: Record<string, string>,
  secrets: Secrets | undefined,
  standIn?: (document: string) => string | undefined,
): Record<string, string> {
  const open = (name: string, text: string): string => {
    if (!text.startsWith(SEALED)) return text.startsWith(OPENED) || text.startsWith(QUOTED) ? QUOTED + text : text;
    const plain = tryOpen(secrets, text) ?? standIn?.(name);
    return plain === undefined ? text : OPENED + plain;
  };
  return Object.fromEntries(
    Object.entries(documents).map(([name, json]) => [name, mapStrings(json, (text) => open(name, text))]),
  );
}

export const sealSecrets = (json: string, secrets: Secrets): string =>
  mapStrings(json, (text) => {
    if (text.startsWith(OPENED)) return secrets.seal(text.slice(OPENED.length));
    return text.startsWith(QUOTED) ? text.slice(QUOTED.length) : text;
  });
