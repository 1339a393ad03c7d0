import { mapConcurrently } from '../../../shared/batches.ts';
import { Batch } from '../../../shared/catalog/batch.ts';
import type { BlobRef } from '../../../shared/catalog/blob-rows.ts';
import { listedUnder, stageNewBlob } from '../../../shared/catalog/blobs.ts';
import { checkObjectName } from '../../../shared/catalog/names.ts';
import { editObject, ObjectEdit } from '../../../shared/catalog/object-edit.ts';
import { allVersions } from '../../../shared/catalog/object-lookup.ts';
import { describe, type Scope, writableScope } from '../../../shared/catalog/scope.ts';
import { ConditionFailed } from '../../../shared/engines/table.ts';
import { SkepError } from '../../../shared/errors.ts';
import { listFeeds } from '../../../shared/feeds/feed.ts';
import { stampOf } from '../../../shared/feeds/marks.ts';
import { itemKey } from '../../../shared/feeds/rows.ts';
import { isUuid } from '../../../shared/ids.ts';
import { ENGINE_LIMITS } from '../../../shared/limits.ts';
import type { Services } from '../../../shared/services.ts';
import { discardBlob, writeBlob } from '../../blobs/write-blob.ts';
import type { StorageNode } from '../../node.ts';
import { mergeOffer } from './merge.ts';
import type { MessageReader } from './message-reader.ts';
import {
  type Answer,
  attachedSize,
  contentOf,
  type Offer,
  SHARED_CONTENT_BYTES,
  SMALL_CONTENT_BYTES,
} from './protocol.ts';

const COMMITS_AT_ONCE = 32;
/** How far back in a name's history to look for content before asking for it. */
const VERSIONS_SEARCHED = 100;

interface Arrival {
  offer: Offer;
  /** The attached content, on disk and not yet in the catalog. */
  blob?: BlobRef;
  answer?: Answer;
  /** Whether a commit has, or may have, named the blob. */
  kept?: boolean;
}

interface Intake {
  services: Services;
  origin: string;
  verify: boolean;
  /** Content of other names in the request, by container and id: a rename moves no bytes. */
  nearby: Map<string, BlobRef>;
}

/** What only this offer is refused for. Anything else is the target's trouble, and fails the request. */
const isRefusal = (error: unknown): error is SkepError => error instanceof SkepError && error.status < 500;

async function placeFor(services: Services, { container, name }: Offer): Promise<Scope> {
  const scope = await writableScope(services, container);
  checkObjectName(name);
  if (scope.bucket || (scope.domain && isUuid(name))) return scope;
  throw new SkepError('badRequest', `The ${describe(scope.context)} cannot hold an object of this name.`);
}

async function contentsOf(services: Services, { container, name }: Offer): Promise<Map<string, BlobRef>> {
  const found = new Map<string, BlobRef>();
  let looked = 0;
  for await (const version of allVersions(services, container, name)) {
    if (version.blob) found.set(`${container}/${contentOf(version)}`, version.blob);
    if (++looked === VERSIONS_SEARCHED) break;
  }
  return found;
}

/** Gives the answer, and whether the edit names the attached content. */
async function stageArrival(intake: Intake, edit: ObjectEdit, { offer, blob }: Arrival): Promise<[Answer, boolean]> {
  let own: Map<string, BlobRef> | undefined;
  let used = false;
  const answer = await mergeOffer(edit, offer, async (content) => {
    if (blob && content === offer.attached) {
      if (!used) stageNewBlob(edit.batch, blob);
      used = true;
      return blob;
    }
    if (edit.current && contentOf(edit.current) === content) return edit.current.blob;
    if (edit.history?.versions) own ??= await contentsOf(intake.services, offer);
    const key = `${offer.container}/${content}`;
    return own?.get(key) ?? intake.nearby.get(key);
  });
  if (intake.verify) answer.showing = edit.current ? stampOf(edit.current) : '';
  return [answer, used];
}

/** Leaves the group without answers if anything is in the way, so that each is tried alone. */
async function mergeTogether(intake: Intake, group: Arrival[]): Promise<void> {
  const { services, origin } = intake;
  const batch = new Batch(services);
  const staged: [Answer, boolean][] = [];
  try {
    for (const arrival of group) {
      const edit = await ObjectEdit.open(batch, await placeFor(services, arrival.offer), arrival.offer.name);
      staged.push(await stageArrival(intake, edit, arrival));
      await edit.stage(origin);
    }
    if (batch.size > ENGINE_LIMITS.commitWrites) return;
    await batch.commit();
  } catch (error) {
    if (error instanceof ConditionFailed || isRefusal(error)) return;
    for (const arrival of group) arrival.kept = true;
    throw error;
  }
  for (const [index, arrival] of group.entries()) [arrival.answer, arrival.kept] = staged[index] ?? [];
}

async function mergeAlone(intake: Intake, arrival: Arrival): Promise<void> {
  const { services, origin } = intake;
  const { container, name } = arrival.offer;
  // Borrowed content may have died since, which would refuse the commit. Without it, the content is asked for.
  const alone = { ...intake, nearby: new Map() };
  try {
    await placeFor(services, arrival.offer);
    [arrival.answer, arrival.kept] = await editObject(
      services,
      container,
      name,
      (edit) => stageArrival(alone, edit, arrival),
      origin,
    );
  } catch (error) {
    arrival.kept = !isRefusal(error);
    if (!isRefusal(error)) throw error;
    arrival.answer = { error: `At the target: ${error.message}` };
  }
}

/** Groups that each fit one commit. A name that comes a second time is left out. */
function commitGroups(arrivals: Arrival[]): Arrival[][] {
  const groups: Arrival[][] = [];
  const names = new Set<string>();
  let room = 0;
  for (const arrival of arrivals) {
    const { offer, blob } = arrival;
    if (arrival.answer || names.has(itemKey(offer))) continue;
    names.add(itemKey(offer));
    // The name's own rows and the versions that change place; a version's row, blob and expiry; a removal's two.
    const rows = 6 + 3 * offer.versions.length + 2 * (offer.removed?.length ?? 0) + listedUnder(blob?.layout).length;
    if (rows > room) {
      groups.push([]);
      room = ENGINE_LIMITS.commitWrites - 1;
    }
    groups.at(-1)?.push(arrival);
    room -= rows;
  }
  return groups;
}

/** Puts the attached content on disk. Small bodies are written side by side, and so share a sync. */
async function receiveContent(node: StorageNode, arrivals: Arrival[], reader: MessageReader): Promise<void> {
  const sizes = arrivals.map(({ offer }) => attachedSize(offer));
  const isStreamed = sizes.some((size) => size > SMALL_CONTENT_BYTES);
  if (isStreamed ? sizes.length > 1 : sizes.reduce((sum, size) => sum + size, 0) > SHARED_CONTENT_BYTES) {
    throw new SkepError('bodyTooLarge', 'Too much content shares one request.');
  }
  const bodies: (Buffer[] | AsyncIterable<Buffer>)[] = [];
  for (const size of sizes)
    bodies.push(size === 0 ? [] : isStreamed ? reader.content(size) : await reader.wholeContent(size));
  await mapConcurrently([...arrivals.entries()], arrivals.length, async ([index, arrival]) => {
    const { offer } = arrival;
    const version = offer.versions.find(({ content }) => content !== undefined && content === offer.attached);
    if (!version) return;
    try {
      const { size, headers } = version;
      const request = { scope: await placeFor(node.services, offer), name: offer.name, size, headers };
      const blob = await writeBlob(node, bodies[index] ?? [], request);
      arrival.blob = blob && { ...blob, source: offer.attached };
    } catch (error) {
      if (!isRefusal(error)) throw error;
      arrival.answer = { error: `At the target: ${error.message}` };
    }
  });
}

/** Merges what another site offers, and answers for each offer in order. */
export async function acceptNames(
  node: StorageNode,
  { offers, verify = false }: { offers: Offer[]; verify?: boolean },
  reader: MessageReader,
  origin: string,
): Promise<Answer[]> {
  const { services } = node;
  // In a site that feeds others, a delete may be on its way to the sender, or have gone further already.
  const mayOverrule = verify && !(await listFeeds(services)).some(({ type }) => type === 'replication');
  const arrivals = offers.map((offer): Arrival => ({ offer: mayOverrule ? offer : { ...offer, overrule: undefined } }));
  const intake: Intake = { services, origin, verify, nearby: new Map() };
  try {
    await receiveContent(node, arrivals, reader);
    const vacated = offers.filter(({ cleared, removed, versions }) => cleared || removed || versions[0]?.marker);
    if (vacated.length < offers.length) {
      for (const found of await mapConcurrently(vacated, COMMITS_AT_ONCE, (offer) => contentsOf(services, offer))) {
        for (const [key, blob] of found) intake.nearby.set(key, blob);
      }
    }
    await mapConcurrently(commitGroups(arrivals), COMMITS_AT_ONCE, (group) =>
      services.leases.during(() => mergeTogether(intake, group)),
    );
    await mapConcurrently(
      arrivals.filter(({ answer }) => !answer),
      COMMITS_AT_ONCE,
      (arrival) => mergeAlone(intake, arrival),
    );
  } finally {
    for (const { blob, kept } of arrivals) {
      if (!kept) await discardBlob(node, blob);
      else if (blob) node.end(blob.id);
    }
  }
  return arrivals.map(({ answer }) => (mayOverrule ? { ...answer } : { ...answer, buried: undefined }));
}
