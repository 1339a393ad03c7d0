const MASK = 'MASKED';

/** Arguments whose value is a credential, or half of one. */
const SECRET_ARGUMENT =
  /signature|credential|accesskey|secret|password|authorization|^(x-amz-security-|gateway-|access_)?token$/i;

const decoded = (text: string): string =>
  text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** A request path without the token that it may hold. */
export function maskPath(path: string): string {
  const segments = path.split('/');
  // A token path is one segment, and can have any name.
  const after =
    segments.filter(Boolean).length === 2
      ? 1
      : segments.findIndex((segment) => /^(\.token|tokens?)$/i.test(decoded(segment)));
  if (after < 0) return path;
  return segments
    .map((segment, index) => (index > after && /[0-9a-f]{20}/i.test(decoded(segment)) ? MASK : segment))
    .join('/');
}

const MAX_KNOWN_NAMES = 1000;
/** Signed URLs bring the same few names with every request. */
const knownNames = new Map<string, boolean>();

function isSecret(name: string): boolean {
  let secret = knownNames.get(name);
  if (secret === undefined) {
    secret = SECRET_ARGUMENT.test(decoded(name));
    if (knownNames.size >= MAX_KNOWN_NAMES) knownNames.clear();
    knownNames.set(name, secret);
  }
  return secret;
}

/** A query string without its credentials. On a token route, `marker` can be one. */
export function maskQuery(query: string, aboutTokens: boolean): string {
  let masked = '';
  for (const pair of query.split('&')) {
    const split = pair.indexOf('=');
    const name = pair.slice(0, Math.max(split, 0));
    const secret = split >= 0 && (isSecret(name) || (aboutTokens && /[0-9a-f]{20}/i.test(decoded(pair))));
    masked += secret ? `&${name}=${MASK}` : `&${pair}`;
  }
  return masked.slice(1);
}
