import { Agent, type ClientRequest, type IncomingMessage, request } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { pipeline, Readable } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { SECOND } from './clock.ts';

// Every call that Skep makes itself goes through here, and not through `fetch` or undici: on Node 20 those wait for ever
// if the first connection of a process closes while their parser is still being compiled.

/** Idle connections go well before a Skep would close them, so that no call meets one as it closes. */
const IDLE_MILLISECONDS = 30 * SECOND;
const CHECKS_OF_SILENCE = 4;

export interface Call {
  method: string;
  url: string;
  /** Wire text. */
  headers: Record<string, string | undefined>;
  body?: Buffer | Readable;
  /** How long the other side may keep the call waiting, at any point. Waits for the caller do not count. */
  silenceMilliseconds?: number;
  signal?: AbortSignal;
}

/** Resolves with the head of the answer, whose body the caller must read or destroy. It follows no redirect. */
export type HttpClient = (call: Call) => Promise<IncomingMessage>;

function endOnSilence(sent: ClientRequest, milliseconds: number): void {
  let answer: IncomingMessage | undefined;
  let [moved, quietChecks] = [0, 0];
  const timer = setInterval(() => {
    const now = (sent.socket?.bytesRead ?? 0) + (sent.socket?.bytesWritten ?? 0);
    const waitsForCaller = answer ? answer.readableLength > 0 : !sent.writableEnded && !sent.writableNeedDrain;
    quietChecks = waitsForCaller || now !== moved ? 0 : quietChecks + 1;
    moved = now;
    if (quietChecks === CHECKS_OF_SILENCE) (answer ?? sent).destroy(new Error('it took too long'));
  }, milliseconds / CHECKS_OF_SILENCE);
  sent.on('response', (head) => (answer = head)).on('close', () => clearInterval(timer));
}

export function createHttpClient(tls?: ConnectionOptions): HttpClient {
  const reuse = { keepAlive: true, timeout: IDLE_MILLISECONDS };
  const [plain, secure] = [new Agent(reuse), new SecureAgent({ ...reuse, ...tls })];
  return ({ method, url, headers, body, silenceMilliseconds, signal }) =>
    new Promise((resolve, reject) => {
      const sent = request(url, { method, signal, agent: /^https:/i.test(url) ? secure : plain });
      sent.on('error', reject).on('response', (answer) => {
        // Whoever reads it hears of its errors. One that is dropped half read must not end the process.
        answer.on('error', () => undefined).on('end', () => sent.writableEnded || sent.destroy());
        resolve(answer);
      });
      for (const name in headers) if (headers[name] !== undefined) sent.setHeader(name, headers[name]);
      if (silenceMilliseconds) endOnSilence(sent, silenceMilliseconds);
      if (body instanceof Readable) pipeline(body, sent, (error) => error && reject(error));
      else if (body) sent.setHeader('Content-Length', body.length).end(body);
      else sent.end();
    });
}

/** For servers other than this cluster's nodes. */
export const callServer: HttpClient = createHttpClient();
