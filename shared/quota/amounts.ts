import { DAY, HOUR, MINUTE, SECOND } from '../clock.ts';
import { quoted, SkepError } from '../errors.ts';

const SIZE_PREFIXES = ['', 'k', 'm', 'g', 't', 'p'];
const TIME_UNITS: Record<string, number> = { '': SECOND, s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY };
const MAX_DURATION = 36_500 * DAY;

/** `250GB`, `1.5 TiB` or plain bytes. Every unit is a power of 1,024. */
export function parseSize(name: string, text: string): number {
  const [, digits, prefix = ''] = /^(\d+(?:\.\d+)?) *(?:([kmgtp])i?)?b?$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.floor(Number(digits) * 1024 ** SIZE_PREFIXES.indexOf(prefix));
  if (Number.isSafeInteger(bytes)) return bytes;
  const wanted = 'a size below 8PB, such as 250GB';
  throw new SkepError('badArgument', `The argument ${name} takes ${wanted}, not ${quoted(text)}.`);
}

/** `90s`, `30m`, `12h`, `2d`, `1w` or plain seconds, in milliseconds. */
export function parseDuration(name: string, text: string): number {
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?) *([smhdw]?)$/.exec(text.trim().toLowerCase()) ?? [];
  const milliseconds = Math.round(Number(digits) * (TIME_UNITS[unit] ?? 0));
  if (milliseconds > 0 && milliseconds <= MAX_DURATION) return milliseconds;
  const wanted = 'a time of up to 100 years, such as 90s, 30m, 12h, 2d or 1w';
  throw new SkepError('badArgument', `The argument ${name} takes ${wanted}, not ${quoted(text)}.`);
}
