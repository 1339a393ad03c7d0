import { isKind, messageOf } from '../../../shared/errors.ts';
import {
  type Answer,
  attachedSize,
  OFFERS_PER_REQUEST,
  type Offer,
  SHARED_CONTENT_BYTES,
  SMALL_CONTENT_BYTES,
} from '../replica/protocol.ts';
import type { Slots } from '../slots.ts';
import type { ReplicaClient } from './client.ts';

/** An offer, and how to read the content that it names. */
export interface Parcel {
  offer: Offer;
  open(content: string): AsyncIterable<Buffer>;
}

export interface Link {
  client: ReplicaClient;
  /** Bounds the streams of large content. */
  slots: Slots;
  verify: boolean;
}

/** Roughly: the limit on a message leaves a wide margin. */
const messageBytes = ({ name, versions }: Offer): number =>
  versions.reduce(
    (sum, { headers, s3 }) =>
      headers.reduce((all, [key, value]) => all + key.length + value.length + 8, sum + (s3 ? 2000 : 400)),
    name.length + 100,
  );

/** Runs that each fit one request. */
function requestsOf(parcels: Parcel[]): Parcel[][] {
  const requests: Parcel[][] = [];
  let room = -1;
  for (const parcel of parcels) {
    const bytes = messageBytes(parcel.offer) + attachedSize(parcel.offer);
    if (bytes > room || requests.at(-1)?.length === OFFERS_PER_REQUEST) {
      requests.push([]);
      room = SHARED_CONTENT_BYTES;
    }
    requests.at(-1)?.push(parcel);
    room -= bytes;
  }
  return requests;
}

/** Only a target that takes nothing stops the rest. */
function asAnswer(error: unknown): Answer {
  if (isKind(error, 'unavailable')) throw error;
  return { error: messageOf(error) };
}

async function readWhole({ offer, open }: Parcel): Promise<Buffer | Answer> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of open(offer.attached ?? '')) chunks.push(chunk);
  } catch (error) {
    return { error: `It cannot be read: ${messageOf(error)}` };
  }
  const bytes = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
  return bytes.length === attachedSize(offer)
    ? bytes
    : { error: `Its content has ${bytes.length} bytes, not ${attachedSize(offer)}.` };
}

/** One request. If the target refuses it whole, its halves are tried, to find the offer that is at fault. */
async function send(link: Link, parcels: Parcel[]): Promise<Answer[]> {
  const contents = await Promise.all(parcels.map((parcel) => (parcel.offer.attached ? readWhole(parcel) : undefined)));
  const faults = contents.map((content) => (Buffer.isBuffer(content) ? undefined : content));
  const offers = parcels.filter((_, index) => !faults[index]).map(({ offer }) => offer);
  try {
    const bodies = contents.filter((content) => Buffer.isBuffer(content));
    const answers = (offers.length > 0 ? await link.client.offerNames(offers, link.verify, bodies) : []).values();
    return faults.map((fault) => fault ?? answers.next().value ?? { error: 'The target did not answer for it.' });
  } catch (error) {
    const refusal = asAnswer(error);
    if (parcels.length === 1) return [refusal];
    const half = parcels.length >> 1;
    return [...(await send(link, parcels.slice(0, half))), ...(await send(link, parcels.slice(half)))];
  }
}

/** One request after another, so that only one is in memory. Each parcel is answered as soon as its own has ended. */
function sendInTurn(link: Link, parcels: Parcel[]): Map<Parcel, Promise<Answer>> {
  const answers = new Map<Parcel, Promise<Answer>>();
  let last: Promise<Answer[]> = Promise.resolve([]);
  for (const request of requestsOf(parcels)) {
    last = last.then(() => send(link, request));
    for (const [index, parcel] of request.entries())
      answers.set(
        parcel,
        last.then((all) => all[index] ?? {}),
      );
  }
  return answers;
}

export const combine = (first: Answer, ...others: Answer[]): Answer =>
  others.reduce(
    (all, { changed, error }) => Object.assign(all, { changed: all.changed ?? changed, error: all.error ?? error }),
    { ...first },
  );

/** Offers the parcels, then sends the content that the target lacks. Gives an answer for each, as it ends. */
export function pushOffers(link: Link, parcels: Parcel[]): Promise<Answer>[] {
  const started = Promise.all(sendInTurn(link, parcels).values()).then((answers) => {
    const wanted = parcels.map(({ offer, open }, index) =>
      (answers[index]?.lacks ?? []).map((attached): Parcel => {
        const { container, name, overrule } = offer;
        const versions = offer.versions.filter(({ content }) => content === attached);
        return { offer: { container, name, overrule, versions, attached }, open };
      }),
    );
    const small = sendInTurn(
      link,
      wanted.flat().filter(({ offer }) => attachedSize(offer) <= SMALL_CONTENT_BYTES),
    );
    const stream = ({ offer, open }: Parcel): Promise<Answer> =>
      link.slots(() => link.client.streamContent(offer, link.verify, () => open(offer.attached ?? ''))).catch(asAnswer);
    return wanted.map(async (own, index) => {
      const sent = await Promise.all(own.map((parcel) => small.get(parcel) ?? stream(parcel)));
      const error = sent.some(({ lacks }) => lacks) ? 'Versions that share content differ in size.' : undefined;
      return combine(answers[index] ?? {}, ...sent, { error });
    });
  });
  return parcels.map(async (_, index) => (await started)[index] ?? {});
}
