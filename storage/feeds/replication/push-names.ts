import type { BlobRef } from '../../../shared/catalog/blob-rows.ts';
import { findVersion } from '../../../shared/catalog/object-lookup.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { SkepError } from '../../../shared/errors.ts';
import type { Outcome } from '../../../shared/feeds/destinations.ts';
import type { Feed } from '../../../shared/feeds/feed.ts';
import { type Head, markOfName, readHeads, stampOf } from '../../../shared/feeds/marks.ts';
import { readBlob } from '../../blobs/read-blob.ts';
import type { StorageNode } from '../../node.ts';
import { type Answer, contentOf, ENTRIES_PER_OFFER, type Offer } from '../replica/protocol.ts';
import { clearedIn, type Name, offered, tombstonesIn, versionsIn } from '../state.ts';
import { combine, type Link, type Parcel, pushOffers } from './push-offers.ts';

export function parcelOf(
  node: StorageNode,
  { container, name }: Name,
  versions: Version[],
  rest?: Partial<Offer>,
): Parcel {
  const blobOf = (content: string): BlobRef => {
    const blob = versions.find((version) => contentOf(version) === content)?.blob;
    if (!blob) throw new SkepError('conflict', 'The target asked for content that it was not offered.');
    return blob;
  };
  return {
    offer: {
      container,
      name,
      versions: versions.map((version) => offered(version, node.services.cluster.id)),
      ...rest,
    },
    open: (content) => readBlob(node, blobOf(content)),
  };
}

/** The state of a name, in parts that each fit one commit at the target. There is always a first. */
async function* parcelsOf(node: StorageNode, feed: Feed, item: Name, head: Head): AsyncGenerator<Parcel> {
  let versions: Version[] = [];
  let removed: [string, string][] = [];
  let cleared = feed.propagateDeletes ? clearedIn(head) : undefined;
  const take = (): Parcel => {
    const parcel = parcelOf(node, item, versions, { cleared, removed: removed.length > 0 ? removed : undefined });
    [versions, removed, cleared] = [[], [], undefined];
    return parcel;
  };
  for await (const version of versionsIn(node.services, item, head)) {
    if (versions.length === ENTRIES_PER_OFFER) yield take();
    if (feed.propagateDeletes || !version.marker) versions.push(version);
  }
  if (feed.propagateDeletes) {
    for await (const tombstone of tombstonesIn(node.services, item, head)) {
      if (versions.length + removed.length === ENTRIES_PER_OFFER) yield take();
      removed.push(tombstone);
    }
  }
  yield take();
}

/**
 * Undoes a delete that was made at the target alone. A version that is still here, now that the target's tombstone has
 * been seen, cannot have been deleted from here, and a delete from now on changes that tombstone.
 */
async function overrule(node: StorageNode, link: Link, item: Name, answer: Answer): Promise<Answer> {
  if (!answer.buried) return answer;
  const found = await Promise.all(
    Object.keys(answer.buried).map((id) => findVersion(node.services, item.container, item.name, id)),
  );
  const parcel = parcelOf(
    node,
    item,
    found.filter((version) => version !== undefined),
    { overrule: answer.buried },
  );
  return combine(answer, ...(await Promise.all(pushOffers(link, [parcel]))));
}

/** Offers the present state of each name: the first part of all together, and the rest of a long history after it. */
export async function pushNames(
  node: StorageNode,
  feed: Feed,
  link: Link,
  items: Name[],
  peer: string,
): Promise<Promise<Outcome>[]> {
  const at = node.services.clock.now();
  const heads = await readHeads(node.services, items);
  const names = await Promise.all(
    items.map(async (item, index) => {
      const head = heads[index] ?? {};
      // Most names are one version and nothing else.
      if (!head.history)
        return { item, head, first: parcelOf(node, item, head.current ? [head.current] : []), rest: [] };
      const rest = parcelsOf(node, feed, item, head);
      return { item, head, first: (await rest.next()).value as Parcel, rest };
    }),
  );
  const firstAnswers = pushOffers(
    link,
    names.map(({ first }) => first),
  );
  return names.map(async ({ item, head, rest }, index): Promise<Outcome> => {
    let answer = await overrule(node, link, item, (await firstAnswers[index]) ?? {});
    for await (const parcel of rest) {
      const [next = {}] = await Promise.all(pushOffers(link, [parcel]));
      answer = combine(answer, await overrule(node, link, item, next));
    }
    if (answer.error) return { result: 'failed', error: answer.error };
    const mark = { ...markOfName(head), at };
    const { changed, showing } = answer;
    const differs =
      showing !== undefined && (head.current ? showing !== stampOf(head.current) : showing > mark.through);
    return { result: 'done', mark, changed, newerOnTarget: (differs && !changed) || undefined, peer };
  });
}
