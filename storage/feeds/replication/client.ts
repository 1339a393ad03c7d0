import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { SECOND } from '../../../shared/clock.ts';
import { isErrorKind, messageOf, SkepError } from '../../../shared/errors.ts';
import { FORMATS } from '../../../shared/formats.ts';
import { callServer } from '../../../shared/http-client.ts';
import { MIB } from '../../../shared/limits.ts';
import {
  type Answer,
  type ContextAnswer,
  type ContextOffer,
  FORMAT_HEADER,
  type Offer,
  ORIGIN_HEADER,
  REPLICA_BASE,
  type Survey,
  uint32,
} from '../replica/protocol.ts';

const SILENCE_MILLISECONDS = 30 * SECOND;
const MAX_ANSWER_BYTES = 8 * MIB;
/** Refusals of what one request carried. Any other means that the target takes nothing. */
const OWN_FAULT = new Set([400, 409, 412, 413, 500]);

/** Gives the Authorization header of a request. `challenge` is the target's last Digest challenge, if it made one. */
export type Login = (target: string, challenge: string | undefined) => string | undefined;

export const basicLogin = (credentials: string): Login => {
  const header = `Basic ${Buffer.from(credentials).toString('base64')}`;
  return () => header;
};

/** The target answered with an error. */
export class RemoteRefusal extends SkepError {
  readonly remoteStatus: number;

  constructor(url: string, status: number, message: string, isOwnFault: boolean) {
    super(isOwnFault ? 'conflict' : 'unavailable', `The target ${url} answered ${status}: ${message}`);
    this.remoteStatus = status;
  }
}

interface Reply {
  status: number;
  challenge?: string;
  body: { output?: unknown; kind?: string; message?: string };
}

async function readBody(body: AsyncIterable<Buffer>): Promise<Reply['body']> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) return {};
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString()) ?? {};
  } catch {
    return {};
  }
}

/** The sending end of the replica protocol. An `unavailable` error means that the target takes nothing at present. */
export class ReplicaClient {
  readonly url: string;
  readonly #login: Login;
  readonly #origin: string;
  #challenge: string | undefined;

  constructor(url: string, login: Login, origin: string) {
    [this.url, this.#login, this.#origin] = [url, login, origin];
  }

  survey(contexts: string[], empty?: boolean): Promise<Survey> {
    return this.#call('survey', { contexts, empty });
  }

  offerContext(offer: ContextOffer): Promise<ContextAnswer> {
    return this.#call('context', offer);
  }

  /** `contents` are those of the offers that have one attached, in order. */
  offerNames(offers: Offer[], verify: boolean, contents: Buffer[]): Promise<Answer[]> {
    const framed = contents.flatMap((content) => [content, uint32(crc32(content))]);
    return this.#call('names', { offers, verify }, (head) => Buffer.concat([head, ...framed]));
  }

  async streamContent(offer: Offer, verify: boolean, open: () => AsyncIterable<Buffer>): Promise<Answer> {
    let unreadable: unknown;
    async function* framed(head: Buffer): AsyncGenerator<Buffer> {
      yield head;
      let sum = 0;
      try {
        for await (const chunk of open()) {
          sum = crc32(chunk, sum);
          yield chunk;
        }
      } catch (error) {
        // The target refuses a body that stops short, and the fault is then this object's, not the feed's.
        unreadable = error;
        return;
      }
      yield uint32(sum);
    }
    const [answer = {}] = await this.#call<Answer[]>('names', { offers: [offer], verify }, (head) =>
      Readable.from(framed(head), { objectMode: false }),
    );
    return answer.error && unreadable ? { error: `It cannot be read: ${messageOf(unreadable)}` } : answer;
  }

  async #post(target: string, authorization: string | undefined, body: Buffer | Readable): Promise<Reply> {
    try {
      const response = await callServer({
        method: 'POST',
        url: this.url + target,
        headers: { authorization, [FORMAT_HEADER]: String(FORMATS.replication), [ORIGIN_HEADER]: this.#origin },
        body,
        silenceMilliseconds: SILENCE_MILLISECONDS,
      });
      const challenge = response.headersDistinct['www-authenticate']?.find((text) => /^digest /i.test(text));
      return { status: response.statusCode ?? 0, challenge, body: await readBody(response) };
    } catch (cause) {
      throw new SkepError('unavailable', `The target ${this.url} cannot be reached: ${messageOf(cause)}.`, { cause });
    }
  }

  async #call<T>(
    operation: string,
    message: object,
    bodyOf: (head: Buffer) => Buffer | Readable = (head) => head,
  ): Promise<T> {
    const json = Buffer.from(JSON.stringify(message));
    const head = Buffer.concat([uint32(json.length), json]);
    const target = `${REPLICA_BASE}${operation}?admin`;
    const authorization = this.#login(target, this.#challenge);
    let reply = await this.#post(target, authorization, bodyOf(head));
    if (reply.challenge && (authorization === undefined || /stale=true/i.test(reply.challenge))) {
      this.#challenge = reply.challenge;
      reply = await this.#post(target, this.#login(target, this.#challenge), bodyOf(head));
    }
    const { status, body } = reply;
    if (status === 200 && body.output !== undefined) return body.output as T;
    if (typeof body.kind !== 'string' || typeof body.message !== 'string' || !isErrorKind(body.kind))
      throw new RemoteRefusal(this.url, status, 'It is not the SCSP port of a Skep.', false);
    throw new RemoteRefusal(this.url, status, body.message, operation !== 'survey' && OWN_FAULT.has(status));
  }
}
