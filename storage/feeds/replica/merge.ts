import type { BlobRef } from '../../../shared/catalog/blob-rows.ts';
import { removedVersionsOf } from '../../../shared/catalog/keys/objects.ts';
import type { ObjectEdit } from '../../../shared/catalog/object-edit.ts';
import { isHeld, isLocked } from '../../../shared/catalog/object-holds.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { keyIn } from '../../../shared/engines/table.ts';
import { laterStamp } from '../../../shared/ids.ts';
import type { Answer, Offer, OfferedVersion } from './protocol.ts';

/** Finds content that the target has, or has just been sent, in time for the edit's commit. */
export type FindContent = (content: string) => Promise<BlobRef | undefined>;

const heldError = ({ id }: Version): string =>
  `The target holds the version ${id} under a lock or deletable=no, and keeps it until that ends or is lifted there.`;

/** Nobody may shorten a compliance retention, so neither may a later change at another site. */
function weakensCompliance({ lock: kept }: Version, { lock }: OfferedVersion, now: number): boolean {
  const until = kept?.until ?? 0;
  return kept?.mode === 'COMPLIANCE' && until > now && (lock?.mode !== 'COMPLIANCE' || (lock.until ?? 0) < until);
}

/**
 * Merges an offer into a name, so that two sites which have seen the same offers hold the same, whatever the order.
 * Versioned ids form a set in which a removal wins. The unversioned slot goes to the latest write or delete. Within one
 * id, the latest revision wins.
 */
export async function mergeOffer(edit: ObjectEdit, offer: Offer, findContent: FindContent): Promise<Answer> {
  const { services } = edit.batch;
  const now = services.clock.now();
  const graves = removedVersionsOf(offer.container, offer.name);
  const graveOf = async (id: string): Promise<string | undefined> =>
    edit.history && (await services.table.get(keyIn(graves, id)))?.value;
  const answer: Answer = {};

  /** Applies a tombstone to the version that it covers, if that is here. Says whether the version went. */
  function bury(id: string, stamp: string, covered: Version | undefined, known: string | undefined): boolean {
    if (!covered) {
      if (stamp > (known ?? '')) edit.bury(id, stamp);
      return false;
    }
    if (isHeld(covered, now)) {
      answer.error = heldError(covered);
      return false;
    }
    edit.remove(covered, stamp);
    answer.changed = true;
    return true;
  }

  async function revise(local: Version, offered: OfferedVersion): Promise<void> {
    if ((offered.revised ?? '') <= (local.revised ?? '')) return;
    const { content: _content, ...fields } = offered;
    const after: Version = {
      ...fields,
      versioned: local.versioned,
      size: local.size,
      blob: local.blob,
      origin: local.origin,
    };
    if (weakensCompliance(local, offered, now)) {
      after.lock = { ...local.lock, legalHold: offered.lock?.legalHold };
      after.revised = services.nextStamp(offered.revised);
    }
    await edit.revise(local, after);
    answer.changed = true;
  }

  let slot = await edit.find('null');
  if (offer.cleared) {
    const covered = slot && slot.id <= offer.cleared ? slot : undefined;
    if (bury('null', offer.cleared, covered, edit.history?.cleared)) slot = undefined;
  }
  for (const [id, stamp] of offer.removed ?? []) bury(id, stamp, await edit.find(id), await graveOf(id));

  const cleared = laterStamp(edit.history?.cleared, offer.cleared) ?? '';
  // Read while a name was being overwritten, an offer may list two.
  const unversioned = offer.versions
    .flatMap(({ id, versioned }) => (versioned ? [] : id))
    .sort()
    .at(-1);
  const seen = new Set(offer.removed?.map(([id]) => id));
  for (const offered of offer.versions) {
    const { id, versioned } = offered;
    if (seen.has(id) || (!versioned && id !== unversioned)) continue;
    seen.add(id);
    const local = versioned ? await edit.find(id) : slot?.id === id ? slot : undefined;
    if (local) {
      await revise(local, offered);
      continue;
    }
    if (!versioned && slot && slot.id > id) continue;
    const tombstone = versioned ? await graveOf(id) : id <= cleared ? cleared : undefined;
    if (tombstone !== undefined && tombstone !== offer.overrule?.[id]) {
      answer.buried = { ...answer.buried, [id]: tombstone };
      continue;
    }
    // A write may replace a version under deletable=no, as it may at home.
    if (!versioned && slot && (offered.marker ? isHeld : isLocked)(slot, now)) {
      answer.error = heldError(slot);
      continue;
    }
    const { content, origin, ...fields } = offered;
    const blob = content === undefined ? undefined : await findContent(content);
    if (content !== undefined && blob?.size !== offered.size) {
      answer.lacks = [...new Set(answer.lacks).add(content)];
      continue;
    }
    if (versioned && tombstone !== undefined) edit.batch.remove(keyIn(graves, id));
    await edit.add({ ...fields, blob, origin: origin === services.cluster.id ? undefined : origin });
    answer.changed = true;
  }
  return answer;
}
