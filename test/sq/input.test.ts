import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { readItems } from '../../cli/sq/input.ts';

const TEXT = 'b/café 🐝\tv1\n \n{"bucket":"b","key":"x"}\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');
const read = (bytes) => Readable.from(readItems(Readable.from([...bytes].map((byte) => Buffer.of(byte))))).toArray();

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark and CRLF', Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
  ['UTF-16 with a mark', utf16(`\ufeff${TEXT}`)],
  ['UTF-16 without one', utf16(TEXT)],
  ['big-endian UTF-16', utf16(`\ufeff${TEXT}`).swap16()],
])('items are read from %s, a byte at a time', async (_, bytes) => {
  expect(await read(bytes)).toEqual([
    { bucket: 'b', key: 'café 🐝', versionId: 'v1' },
    { bucket: 'b', key: 'x' },
  ]);
});

test('what cannot be read is refused, not guessed at', async () => {
  await expect(read(Buffer.from('b/café\n', 'latin1'))).rejects.toThrow('neither UTF-8 nor UTF-16');
  await expect(read(Buffer.from('b/a\n{"b\n'))).rejects.toThrow('Line 2 of standard input is not valid JSON');
  expect(await read([])).toEqual([]);
});
