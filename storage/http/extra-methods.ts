import { type IncomingMessage, METHODS } from 'node:http';
import type { Socket } from 'node:net';

// Node's parser refuses SEND and APPEND. This follows the framing of the requests on a connection, gives the parser a
// method that it knows in place of any other, and puts the real one back on the request.

const KNOWN = new Set(METHODS.filter((method) => method !== 'CONNECT' && method !== 'PRI'));
const STAND_IN = 'LINK';
const MAX_METHOD_BYTES = 24;
/** The parser refuses a longer line first, and closes the connection. */
const MAX_LINE_BYTES = 128 * 1024;
/** Renames an Upgrade header. After a request with one, the parser drops the rest of the bytes that came with it. */
const DISARMED = Buffer.from('-Ignored');
const [LF, CR, SPACE] = [0x0a, 0x0d, 0x20];

export interface RequestStart {
  method: string;
  target: string;
}

type State = 'method' | 'target' | 'headers' | 'body' | 'chunkSize' | 'chunk' | 'trailers';

/** Returns a filter that takes a connection's bytes as they come, and gives the bytes for the parser. */
export function createFraming(onRequest: (start: RequestStart) => void): (chunk: Buffer) => Buffer {
  let state: State = 'method';
  let method = '';
  let line = '';
  let remaining = 0;
  let chunked = false;

  function endLine(text: string): State {
    if (state === 'target') {
      onRequest({ method, target: text.trimStart().split(' ', 1)[0] ?? '' });
      [method, remaining, chunked] = ['', 0, false];
      return 'headers';
    }
    if (state === 'chunkSize') {
      const size = Number.parseInt(text, 16);
      remaining = size + 2;
      return size > 0 ? 'chunk' : 'trailers';
    }
    if (text === '') return state === 'trailers' ? 'method' : chunked ? 'chunkSize' : remaining > 0 ? 'body' : 'method';
    if (state === 'headers' && /^content-length:/i.test(text)) remaining = Number(text.slice(15));
    else if (state === 'headers' && /^transfer-encoding:.*chunked/i.test(text)) chunked = true;
    return state;
  }

  return (chunk) => {
    const output: Buffer[] = [];
    let copied = 0;
    for (let at = 0; at < chunk.length; ) {
      if (state === 'body' || state === 'chunk') {
        const skipped = Math.min(remaining, chunk.length - at);
        at += skipped;
        remaining -= skipped;
        if (remaining === 0) state = state === 'body' ? 'method' : 'chunkSize';
      } else if (state === 'method') {
        while (method === '' && (chunk[at] === CR || chunk[at] === LF)) at++;
        const [start, heldBack] = [at, method !== ''];
        while (at < chunk.length && chunk[at] !== SPACE && method.length < MAX_METHOD_BYTES) {
          method += String.fromCharCode(chunk[at++] ?? 0);
        }
        const isWord = /^[A-Z-]*$/.test(method) && method.length < MAX_METHOD_BYTES;
        const complete = at < chunk.length || !isWord;
        if (complete) state = 'target';
        const shown = isWord && method !== '' && !KNOWN.has(method) ? STAND_IN : method;
        if (complete && !heldBack && shown === method) continue;
        // Half a method is held back, because its first letters do not say whether the parser knows it.
        output.push(chunk.subarray(copied, start), Buffer.from(complete ? shown : '', 'latin1'));
        copied = at;
      } else {
        const end = chunk.indexOf(LF, at);
        const colon = at + 'upgrade'.length - line.length;
        if (line.length < MAX_LINE_BYTES) line += chunk.toString('latin1', at, end < 0 ? chunk.length : end);
        if (state === 'headers' && colon >= at && /^upgrade:/i.test(line)) {
          output.push(chunk.subarray(copied, colon), DISARMED);
          copied = colon;
        }
        if (end < 0) break;
        at = end + 1;
        state = endLine(line.endsWith('\r') ? line.slice(0, -1) : line);
        line = '';
      }
    }
    return output.length === 0 ? chunk : Buffer.concat([...output, chunk.subarray(copied)]);
  };
}

const startsOf = new WeakMap<Socket, RequestStart[]>();

/** Call it after the HTTP server has taken the socket. */
export function acceptExtraMethods(socket: Socket): void {
  const starts: RequestStart[] = [];
  startsOf.set(socket, starts);
  const filter = createFraming((start) => starts.push(start));
  const parsers = socket.listeners('data') as ((chunk: Buffer) => void)[];
  socket.removeAllListeners('data');
  socket.on('data', (chunk: Buffer) => {
    const filtered = filter(chunk);
    if (filtered.length > 0) for (const parse of parsers) parse(filtered);
  });
}

/** False if the parser and the filter disagree on where this request starts. The connection must then be dropped. */
export function restoreMethod(request: IncomingMessage): boolean {
  const starts = startsOf.get(request.socket);
  if (!starts) return true;
  const start = starts.shift();
  if (!start || start.target !== request.url || request.method !== (KNOWN.has(start.method) ? start.method : STAND_IN))
    return false;
  request.method = start.method;
  return true;
}
