import { createHash, randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseIsoTime } from '../../shared/iso-time.ts';
import { LIMITS } from '../../shared/limits.ts';
import { combineCrcs, createCrc } from '../../storage/digests/crc.ts';
import { Md5 } from '../../storage/digests/md5.ts';
import { xmlDocument } from '../../storage/http/xml-writer.ts';
import { decodeChunks } from '../../storage/s3/wire/aws-chunked.ts';
import { withForm } from '../../storage/s3/wire/form-data.ts';
import { parseXml } from '../../storage/s3/wire/xml-reader.ts';

const SEEDED = { seed: 6, numRuns: 100 };

async function* splitAt(bytes, ...offsets) {
  let start = 0;
  for (const end of [...offsets, bytes.length]) {
    yield bytes.subarray(start, end);
    start = end;
  }
}

async function gather(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function crcOf(name, ...chunks) {
  const crc = createCrc(name);
  for (const chunk of chunks) crc.update(Buffer.from(chunk));
  return crc.digest();
}

describe('digests', () => {
  const CHECK_VALUES = { CRC32: 'cbf43926', CRC32C: 'e3069283', CRC64NVME: 'ae8b14860a799888' };

  it.each(Object.entries(CHECK_VALUES))('gives the published check value of %s', (name, value) => {
    expect(crcOf(name, '123456789').toString('hex')).toBe(value);
  });

  it.each(Object.keys(CHECK_VALUES))('gives one %s however the bytes are split, streamed or combined', (name) => {
    const property = fc.property(
      fc.array(fc.uint8Array({ maxLength: 300, size: 'max' }), { minLength: 1 }),
      (parts) => {
        const whole = crcOf(name, Buffer.concat(parts));
        expect(crcOf(name, ...parts)).toEqual(whole);
        expect(
          combineCrcs(
            name,
            parts.map((part) => ({ crc: crcOf(name, part), size: part.length })),
          ),
        ).toEqual(whole);
      },
    );
    fc.assert(property, SEEDED);
  });

  it('hashes bodies side by side on either side of the size that goes to a thread', async () => {
    const sizes = [0, 1, 262_143, 262_144, 262_145, 524_288, 524_289, 5_000_000];
    const hashed = sizes.map(async (size, index) => {
      const [bytes, md5, step] = [randomBytes(size), new Md5(), index % 2 ? 3_000_000 : 65_001];
      for (let at = 0; at < size; at += step) await md5.update(bytes.subarray(at, at + step));
      expect(await md5.digest()).toBe(createHash('md5').update(bytes).digest('hex'));
    });
    const abandoned = new Md5();
    await abandoned.update(randomBytes(600_000));
    abandoned.abandon();
    await Promise.all(hashed);
  });
});

describe('aws-chunked', () => {
  const payload = 'a\r\n0\r\n\r\nlooks like an end';
  const framed = Buffer.from(
    `3\r\n${payload.slice(0, 3)}\r\n16\r\n${payload.slice(3)}\r\n0\r\nx-amz-checksum-crc32:AAAAAA==\r\n\r\n`,
  );

  it('gives only the payload, wherever the body is split', async () => {
    for (let first = 0; first <= framed.length; first++) {
      for (let second = first; second <= framed.length; second++) {
        const trailers = new Map();
        const decoded = await gather(decodeChunks(splitAt(framed, first, second), undefined, trailers));
        expect([decoded.toString(), ...trailers]).toEqual([payload, ['x-amz-checksum-crc32', 'AAAAAA==']]);
      }
    }
  });

  it('refuses a body that is cut anywhere before its last chunk', async () => {
    for (let length = 0; length < framed.indexOf('x-amz'); length++) {
      const cut = decodeChunks(splitAt(framed.subarray(0, length)), undefined, new Map());
      await expect(gather(cut)).rejects.toMatchObject({ status: 400 });
    }
  });

  it.each([
    'zz\r\nab\r\n0\r\n\r\n',
    '1\r\nab\r\n0\r\n\r\n',
    '-1\r\n',
    'f'.repeat(5000),
    `0\r\n${'a:b'.repeat(5000)}`,
    '0\r\njunk',
  ])('refuses ill-formed framing (%#)', async (text) => {
    const decoded = decodeChunks(splitAt(Buffer.from(text)), undefined, new Map());
    await expect(gather(decoded)).rejects.toMatchObject({ status: 400 });
  });
});

describe('forms', () => {
  it('gives the fields and the file, wherever the body is split', async () => {
    const content = 'line\r\n--bound\r\n--boundar';
    const part = (disposition, value) =>
      `--boundary\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${value}\r\n`;
    const body = Buffer.from(
      `${part('name="Key"', 'é')}${part('filename="C:\\a\\b.txt"; name="file"', content)}--boundary--\r\n`,
    );
    expect.assertions(body.length + 1);
    for (let at = 0; at <= body.length; at++) {
      await withForm(
        'multipart/form-data; boundary="boundary"',
        splitAt(body, at),
        async ({ fields, filename, file }) => {
          expect([[...fields], filename, String(await gather(file))]).toEqual([[['key', 'é']], 'b.txt', content]);
        },
      );
    }
  });
});

describe('XML', () => {
  const keyIn = (bytes) => parseXml(Buffer.from(bytes), 'A').required('Key').text;

  it('reads back any text that it writes', () => {
    const text = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.string({ unit: fc.constantFrom(...' \r\n\t&<>"\';#x0]', '&amp;') }),
    );
    fc.assert(
      fc.property(text, (Key) => keyIn(xmlDocument('A', { Key })) === Key),
      { ...SEEDED, numRuns: 500 },
    );
  });

  const plain =
    '<?xml version="1.0"?>\n<A xmlns="urn:a">\n  <!-- <b> -->\n  <Key> 007 é&#x26;&#38;<![CDATA[&lt;<]]></Key>\n</A>\n';
  it.each([
    ['plain', plain],
    ['with a byte-order mark', `\ufeff${plain}`],
    ['with CRLF', plain.replaceAll('\n', '\r\n')],
    ['in UTF-16', Buffer.from(`\ufeff${plain}`, 'utf16le')],
    ['in a declared code page', Buffer.from(plain.replace('?>', ' encoding="ISO-8859-1"?>'), 'latin1')],
    ['with > in an attribute', plain.replace('<Key>', `<Key a = '/>' b="'" >`)],
    ['with prefixes', plain.replace(/<(\/?)(A|Key)/g, '<$1s:$2').replace('xmlns', 'xmlns:s')],
  ])('reads a document %s', (_, bytes) => {
    expect(keyIn(bytes)).toBe(' 007 é&&&lt;<');
  });

  it.each([
    [
      'entities',
      '<!DOCTYPE A [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><A><Key>&b;</Key></A>',
      /entities are not allowed/,
    ],
    ['an undeclared entity', '<A><Key>&constructor;</Key></A>', /not a character/],
    ['half a character', '<A><Key>&#xD800;</Key></A>', /not a character/],
    ['deep nesting', `${'<A>'.repeat(20_000)}${'</A>'.repeat(20_000)}`, /nested/i],
    ['a flood of tags', `<A>${'<b/>'.repeat(200_000)}</A>`, /over 100000 tags/],
    ['a flood of attributes', `<A ${'a="b" '.repeat(1000)}/>`, /a tag is over/],
    ['a cut', '<A><Key>a</Key>', /not valid/],
    ['a cut in a tag', '<A><Key>a</Key></A', /ends too early/],
    ['a cut in a comment', '<A><Key>a</Key></A><!-->', /ends too early/],
    ['crossed tags', '<A><Key>a</A></Key>', /does not close/],
    ['an end without a start', '<A><Key>a</Key></A></A>', /does not close/],
    ['a bare <', '<A><Key>a < b</Key></A>', /not a tag/],
    ['a bare &', '<A><Key>a & b</Key></A>', /not a character/],
    ['an attribute without quotes', '<A b=c><Key>a</Key></A>', /not a tag/],
    ['text after the root', '<A><Key>a</Key></A>b', /one A element/],
    ['a second root', '<A><Key>a</Key></A><A/>', /one A element/],
    ['another root', '<B><Key>a</Key></B>', /one A element/],
    ['a repeat', '<A><Key>a</Key><Key>b</Key></A>', /more than one Key/],
    ['bytes that are no text', Buffer.from([0x3c, 0x41, 0xff, 0xfe]), /neither UTF-8 nor UTF-16/],
  ])('refuses %s', (_, bytes, message) => {
    expect(() => keyIn(bytes)).toThrow(message);
  });

  it.each([
    ['parts', `<Part><PartNumber>1</PartNumber><ETag>&quot;${'a'.repeat(140)}&quot;</ETag></Part>`, ''],
    ['attributes', `<b${' a=""'.repeat(200)}/>`, ''],
    ['named entities', '&lt;', '<'],
    ['numbered entities', '&#9;', '\t'],
    ['line ends', '\r', '\n'],
  ])('reads the longest body of %s', (_, unit, text) => {
    const count = Math.floor((LIMITS.xmlBodyBytes - '<A></A>'.length) / unit.length);
    const xml = parseXml(Buffer.from(`<A>${unit.repeat(count)}</A>`), 'A');
    expect([xml.text === text.repeat(count), xml.children.length]).toEqual([true, text ? 0 : count]);
  });

  it('reads each kind of line end as a line feed, unless it is an entity', () => {
    expect(keyIn('<A><Key>é\r\n\r\r\n\n&#13;</Key></A>')).toBe('é\n\n\n\n\r');
  });

  it('reads times in ISO 8601 and no others', () => {
    const texts = ['2030-01-02', '2030-01-02T00:00:00.000000Z', '2030-01-02T01:00:00+01:00', '2030-01-02T00:00:00'];
    expect(texts.map(parseIsoTime)).toEqual(texts.map(() => Date.UTC(2030, 0, 2)));
    expect(['2030-02-30', '2030-13-01', '1/2/2030', '20300102', ''].map(parseIsoTime)).toEqual(
      Array(5).fill(undefined),
    );
  });
});
