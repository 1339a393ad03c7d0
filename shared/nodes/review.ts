import { unlessBeaten } from '../catalog/batch.ts';
import { type BlobRef, type Encoding, storedBytes } from '../catalog/blob-rows.ts';
import { asPart, isCoded, type Leaf, leavesOf, samePieces } from '../catalog/blobs.ts';
import { blobKey } from '../catalog/keys/objects.ts';
import { editObject } from '../catalog/object-edit.ts';
import type { Version } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { isKind } from '../errors.ts';
import { MIB } from '../limits.ts';
import type { Services } from '../services.ts';
import { NODE_SETTINGS } from '../settings/nodes.ts';
import { readSettings } from '../settings/store.ts';
import type { Mended, Mending } from './calls.ts';
import { type Policy, policyOf } from './policy.ts';
import { type Protection, protectionFor, protectionOf, repsAt } from './wish.ts';

/** What a small blob costs of a budget. */
const MIN_COST_BYTES = 4 * MIB;

export interface Review {
  /** From 0 up to 100. The object is converted if this is below `ec.conversionPercentage`. */
  chance: number;
  /** Goes down with what is rewritten. At zero the review stops, and can be run again for the rest. */
  budget: { bytes: number };
  mend(blobs: Mending[]): Promise<Mended[]>;
}

/** Orders protections: by how many pieces can be lost, then segments before copies, then by width. */
const rank = ({ coding, copies }: Protection): number => (coding ? coding.p * 100 + coding.k : (copies - 1) * 100);

interface Rules {
  policy: Policy;
  size: number;
  reps: number | Encoding | undefined;
  mayEncode: boolean;
  mayRecode: boolean;
}

/** The protection that a blob should be given now, if not the one that it has. */
function changeFor(
  { layout, shared }: Leaf,
  { policy, size, reps, mayEncode, mayRecode }: Rules,
): Protection | undefined {
  if (!layout) return undefined;
  const have = protectionOf(layout);
  let want = protectionFor(policy, size, reps, layout.choice);
  // What a lifepoint asks for is not left to a share.
  const demanded = !layout.choice && typeof reps === (want.coding ? 'object' : 'number');
  if (have.coding && !mayRecode && !demanded) return undefined;
  if (want.coding && !have.coding && !mayEncode && !demanded) {
    want = protectionFor(policy, size, reps, { ...layout.choice, erasureCoded: false });
  }
  // Versions that share content may disagree about it. If it only ever gains, they cannot undo each other for ever.
  return rank(want) > rank(have) || (rank(want) < rank(have) && !shared) ? want : undefined;
}

const sameRef = (a: BlobRef, b: BlobRef | undefined): boolean =>
  a.stored === b?.stored && samePieces(a.layout, b.layout);

/** A reference as the rows now have it. Joins on the way are brought up to date too. */
async function refreshed(services: Services, ref: BlobRef): Promise<BlobRef> {
  const row = await services.table.get(blobKey(ref.id));
  const { layout, parts: listed } = row?.value ?? {};
  if (layout) return { ...ref, layout, stored: storedBytes(layout, ref.size), coded: undefined };
  if (!row || !listed) return ref;
  const fresh: BlobRef[] = [];
  for (const part of listed) fresh.push(await refreshed(services, part));
  // A long list was written without layouts, and has no room for them.
  const parts = fresh.map((part, nth) =>
    listed[nth]?.layout
      ? asPart(part)
      : { ...part, layout: undefined, coded: listed[nth]?.coded && (isCoded(part) || undefined) },
  );
  if (!parts.every((part, nth) => sameRef(part, listed[nth]))) {
    await services.table
      .commit([{ op: 'put', key: row, value: { ...row.value, parts }, when: row.version }])
      .catch(unlessBeaten);
  }
  return { ...ref, stored: fresh.reduce((sum, part) => sum + part.stored, 0), coded: fresh.some(isCoded) || undefined };
}

/** Corrects a version's hint and its stored bytes, and with those the meters. */
async function refreshVersion(services: Services, scope: Scope, name: string, id: string, ref: BlobRef): Promise<void> {
  const fresh = await refreshed(services, ref);
  if (sameRef(fresh, ref)) return;
  const { stored, layout, coded } = fresh;
  await editObject(services, scope.context.uuid, name, async (edit) => {
    const version = await edit.find(id);
    if (version?.blob?.id === ref.id)
      await edit.revise(version, { ...version, blob: { ...version.blob, stored, layout, coded } });
  }).catch((error: unknown) => {
    if (!isKind(error, 'requiresContext')) throw error;
  });
}

/** Brings one version in line with its policy and its lifepoints. Says how many blobs changed, and whether it finished. */
export async function reviewVersion(
  services: Services,
  scope: Scope,
  name: string,
  { id, blob, size, headers }: Version,
  { chance, budget, mend }: Review,
): Promise<{ changed: number; done: boolean }> {
  let changed = 0;
  if (!blob) return { changed, done: true };
  const settings = await readSettings(services);
  const mayEncode = chance < settings(NODE_SETTINGS.conversionPercentage);
  const rules: Rules = {
    policy: await policyOf(services, scope),
    size,
    reps: repsAt(headers, services.clock.now()),
    mayEncode,
    mayRecode: mayEncode && settings(NODE_SETTINGS.convertToPolicy),
  };
  let stale = blob.layout === undefined;
  for await (const leaf of leavesOf(services.table, blob)) {
    const to = changeFor(leaf, rules);
    stale ||= to !== undefined || !samePieces(leaf.layout, blob.layout);
    if (!to) continue;
    if (budget.bytes <= 0) return { changed, done: false };
    // Only what changed is charged, so a review that is run again always gets further.
    if ((await mend([{ id: leaf.id, to }]))[0] !== 'repaired') continue;
    changed++;
    budget.bytes -= Math.max(leaf.size, MIN_COST_BYTES);
  }
  if (stale) await refreshVersion(services, scope, name, id, blob);
  return { changed, done: true };
}
