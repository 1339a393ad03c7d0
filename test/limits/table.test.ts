import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  GIB,
  KIB,
  LIMITS,
  LINK_LIMITS,
  MIB,
  PEER_PORT_LIMITS,
  PORT_LIMITS,
  PROTECTION_LIMITS,
  S3_LIMITS,
} from '../../shared/limits.ts';

const UNITS = { KiB: KIB, MiB: MIB, GiB: GIB };

/** `64 KiB`, `1,000 rows` or `1 MiB to 4 GiB`. */
function amountOf(text) {
  const [min, max] = text.split(' to ').map((part) => {
    const [digits, unit] = part.split(' ');
    return Number(digits.replaceAll(',', '')) * (UNITS[unit] ?? 1);
  });
  return max === undefined ? min : { min, max };
}

test('the manual states every limit, with the value that the code has', () => {
  const groups = {
    '': LIMITS,
    's3.': S3_LIMITS,
    'protection.': PROTECTION_LIMITS,
    'link.': LINK_LIMITS,
    'port.': PORT_LIMITS,
    'peer.': Object.fromEntries(
      Object.entries(PEER_PORT_LIMITS).filter(([name, value]) => PORT_LIMITS[name] !== value),
    ),
  };
  const coded = Object.entries(groups).flatMap(([prefix, limits]) =>
    Object.entries(limits).map(([name, value]) => [prefix + name, value]),
  );
  const rows = [
    ...readFileSync('docs/limits.md', 'utf8').matchAll(/^\|[^|]+\| *([\d][^|]*?) *\|[^|]+\| *`([\w.]+)` *\|$/gm),
  ];
  expect(Object.fromEntries(rows.map(([, amount, name]) => [name, amountOf(amount)]))).toEqual(
    Object.fromEntries(coded),
  );
});
