import type { IncomingMessage } from 'node:http';
import { PassThrough } from 'node:stream';
import { json } from 'node:stream/consumers';
import { MINUTE, SECOND } from '../../shared/clock.ts';
import { codeOf, isKind, messageOf, SkepError } from '../../shared/errors.ts';
import { type Call, createHttpClient } from '../../shared/http-client.ts';
import { peerClientTls } from '../../shared/identity/peer-tls.ts';
import { KIB, MIB } from '../../shared/limits.ts';
import { defineNodeCall, listPiecesCall, removePiecesCall, verifyPiecesCall } from '../../shared/nodes/calls.ts';
import {
  errorFromPeer,
  PEER_SIGNATURE_HEADER,
  type PeerFailure,
  signPeerRequest,
} from '../../shared/nodes/http-transport.ts';
import type { Member } from '../../shared/nodes/members.ts';
import { perServices, type Services } from '../../shared/services.ts';
import type { Purpose } from '../volumes/piece-format.ts';
import type { PieceStore, PieceWriter } from '../volumes/volume.ts';
import { dataFrame, END_FRAME, payloadsOf } from './frames.ts';

export const PURPOSE_HEADER = 'skep-purpose';
export const purposeCall = defineNodeCall<{ volume: string; id: string }, Purpose>('purpose-of-piece');

/** A piece up to this size goes in one write, and a larger one as a stream. */
const WHOLE_BYTES = 256 * KIB;
/** How long a node may keep a reader or a writer waiting, before another is asked. */
const PATIENCE_MILLISECONDS = 10 * SECOND;
/** The sync of a large piece can take long on a busy disk. */
const SYNC_MILLISECONDS = 2 * MINUTE;

const clientOf = perServices(({ secrets }) => createHttpClient(peerClientTls(secrets)));

async function within<T>(milliseconds: number, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error('it took too long')), milliseconds);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Another node's volume, through that node's peer port. `silent` hears of each time that the node did not answer. */
export function remoteVolume(
  services: Services,
  member: Member,
  volume: string,
  silent = (): unknown => 0,
): PieceStore {
  function failure(cause: unknown): SkepError {
    if (isKind(cause, 'damaged', 'outOfSpace', 'unavailable')) return cause;
    silent();
    // Clients see this text, and a system error's own has the node's address in it.
    return new SkepError('unavailable', `Node ${member.id} did not answer: ${codeOf(cause) ?? messageOf(cause)}.`, {
      cause,
    });
  }
  const fail = (cause: unknown): Promise<never> => Promise.reject(failure(cause));

  async function send(method: string, path: string, purpose = '', options?: Partial<Call>): Promise<IncomingMessage> {
    const answer = await clientOf(services)({
      method,
      url: member.peerUrl + path,
      headers: {
        [PEER_SIGNATURE_HEADER]: signPeerRequest(services, path, method + purpose),
        [PURPOSE_HEADER]: purpose,
      },
      silenceMilliseconds: PATIENCE_MILLISECONDS,
      ...options,
    });
    if ((answer.statusCode ?? 0) >= 300) throw errorFromPeer((await json(answer)) as PeerFailure);
    return answer;
  }

  function create(id: string, purpose: Purpose): PieceWriter {
    const put = async (options: Partial<Call>): Promise<void> => {
      const described = Buffer.from(JSON.stringify(purpose)).toString('base64');
      (await send('PUT', `/pieces/${volume}/${id}`, described, options)).resume();
    };
    let frames: Buffer[] = [];
    let size = 0;
    let stream: { body: PassThrough; answered: Promise<void>; cancel: AbortController } | undefined;
    /** Ends the wait for room in the stream. */
    let resume: { resolve(): void; reject(error: unknown): void } | undefined;
    let refused: unknown;

    function open(): NonNullable<typeof stream> {
      const [body, cancel] = [new PassThrough({ highWaterMark: MIB }), new AbortController()];
      body.on('error', () => undefined).on('drain', () => resume?.resolve());
      // The client sets the pace, so only the waits below are timed.
      const answered = put({ body, silenceMilliseconds: undefined, signal: cancel.signal });
      answered.catch((error: unknown) => {
        refused = error;
        resume?.reject(error);
      });
      return { body, answered, cancel };
    }
    return {
      async write(chunk) {
        if (refused) throw failure(refused);
        frames.push(...dataFrame(chunk));
        size += chunk.length;
        if (size <= WHOLE_BYTES) return;
        stream ??= open();
        for (const frame of frames) stream.body.write(frame);
        frames = [];
        if (!stream.body.writableNeedDrain) return;
        const drained = new Promise<void>((resolve, reject) => {
          resume = { resolve, reject };
        });
        await within(PATIENCE_MILLISECONDS, drained).catch(fail);
      },
      finish() {
        if (!stream) return put({ body: Buffer.concat([...frames, END_FRAME]) }).catch(fail);
        stream.body.end(END_FRAME);
        return within(SYNC_MILLISECONDS, stream.answered).catch(fail);
      },
      abort: async () => stream?.cancel.abort(),
    };
  }

  return {
    id: volume,
    create,
    async *read(id, start, end) {
      try {
        yield* payloadsOf(await send('GET', `/pieces/${volume}/${id}?start=${start}&end=${end}`));
      } catch (cause) {
        throw failure(cause);
      }
    },
    purposeOf: (id) => within(PATIENCE_MILLISECONDS, services.transport.call(member, purposeCall, { volume, id })),
    verify: (pieces) => services.transport.call(member, verifyPiecesCall, { volume, pieces }),
    remove: (ids) =>
      within(
        PATIENCE_MILLISECONDS,
        services.transport.call(member, removePiecesCall, { pieces: ids.map((id) => ({ id, volume })) }),
      ).catch(fail),
    list: (cursor) => services.transport.call(member, listPiecesCall, { volume, cursor }),
  };
}
