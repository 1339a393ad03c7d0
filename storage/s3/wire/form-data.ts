import type { SkepError } from '../../../shared/errors.ts';
import { quoted } from '../../../shared/errors.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { invalidArgument, s3Error } from '../errors.ts';
import { ByteReader } from './byte-reader.ts';

export interface Form {
  /** The fields before the file, by lower-case name. As on Amazon, those after it are not read. */
  fields: Map<string, string>;
  filename: string;
  file: AsyncIterable<Buffer>;
}

const malformed = (problem: string): SkepError =>
  s3Error('MalformedPOSTRequest', `The body is not valid multipart/form-data: ${problem}.`);

function parameter(header: string, name: string): string | undefined {
  const [, inQuotes, bare] = new RegExp(`;\\s*${name}=(?:"([^"]*)"|([^\\s;]+))`, 'i').exec(header) ?? [];
  return inQuotes ?? bare;
}

/** Reads a form up to its file, and hands it to `use`. */
export async function withForm(
  contentType: string,
  body: AsyncIterable<Buffer>,
  use: (form: Form) => Promise<void>,
): Promise<void> {
  const boundary = /^multipart\/form-data/i.test(contentType) ? parameter(contentType, 'boundary') : undefined;
  if (!boundary || boundary.length > 200) throw malformed('its Content-Type must say so, and name a boundary');
  // With a line break in front, the first boundary looks like every other.
  const reader = new ByteReader(body, Buffer.from('\r\n'));
  try {
    await use(await readForm(reader, `\r\n--${boundary}`));
  } finally {
    await reader.close();
  }
}

async function readForm(reader: ByteReader, boundary: string): Promise<Form> {
  let room = S3_LIMITS.formFieldsBytes;
  const next = async (delimiter: string): Promise<string> => {
    const bytes = await reader.until(delimiter, room);
    if (bytes) {
      room -= bytes.length + delimiter.length;
      return bytes.toString();
    }
    if (await reader.rest(room)) throw invalidArgument('The form ends without a field named file.');
    throw s3Error(
      'MaxPostPreDataLengthExceededError',
      `The fields before the file are over ${S3_LIMITS.formFieldsBytes} bytes.`,
    );
  };
  async function* file(): AsyncGenerator<Buffer> {
    if (!(yield* reader.streamUntil(boundary))) throw malformed('it ends inside the file');
  }
  const fields = new Map<string, string>();
  await next(boundary);
  for (;;) {
    const disposition = /^content-disposition:.*$/im.exec(await next('\r\n\r\n'))?.[0] ?? '';
    const name = parameter(disposition, 'name')?.toLowerCase();
    if (!name) throw malformed('a field has no name');
    if (name === 'file') {
      // Some browsers send the file's whole path.
      return { fields, filename: parameter(disposition, 'filename')?.split(/[/\\]/).at(-1) ?? '', file: file() };
    }
    if (fields.has(name)) throw invalidArgument(`The form has more than one field named ${quoted(name)}.`);
    fields.set(name, await next(boundary));
  }
}
