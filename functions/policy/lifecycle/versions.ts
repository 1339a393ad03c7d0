import { auditReclaimed } from '../../../shared/audit/audit.ts';
import { groupBy, mapConcurrently } from '../../../shared/batches.ts';
import { Batch } from '../../../shared/catalog/batch.ts';
import { listVersions, type VersionEntry } from '../../../shared/catalog/list-versions.ts';
import { editObject, type ObjectEdit } from '../../../shared/catalog/object-edit.ts';
import { isHeld } from '../../../shared/catalog/object-holds.ts';
import { allVersions } from '../../../shared/catalog/object-lookup.ts';
import type { Version } from '../../../shared/catalog/rows.ts';
import { deleteNewest, versioningOf } from '../../../shared/catalog/versioning.ts';
import { timeOf } from '../../../shared/ids.ts';
import type { Handler } from '../../../shared/jobs/job.ts';
import { expireVersionsJob, type LifecyclePage, type NameProgress } from '../../../shared/jobs/lifecycle.ts';
import { lifepointAt } from '../../../shared/lifepoints.ts';
import {
  type Due,
  LIFECYCLE,
  type LifecycleRule,
  newestExpiry,
  noncurrentExpiry,
} from '../../../shared/s3/lifecycle.ts';
import { openPass } from './passes.ts';

const VERSIONS_PER_PAGE = 500;
const NAMES_AT_ONCE = 16;
const EXPIRY = { type: 'S3', tags: { lifecycle: 'yes' } };

/** A change that a listing suggests. The listing may be stale by then, so `apply` decides again inside the commit. */
interface Step {
  name: string;
  /** Gives the version that it removed or hid, if any. */
  apply(edit: ObjectEdit): Promise<Version | undefined>;
}

/** A tombstone gets the version's own stamp, so that a late expiry here cannot beat a newer write at another site. */
function drop(edit: ObjectEdit, version: Version): Version {
  edit.remove(version, version.id);
  return version;
}

class Planner {
  readonly steps: Step[] = [];
  progress: NameProgress | undefined;
  readonly #rules: LifecycleRule[];
  readonly #now: number;

  constructor(rules: LifecycleRule[], now: number, progress: NameProgress | undefined) {
    this.#rules = rules;
    this.#now = now;
    this.progress = progress && { ...progress };
  }

  #isDue(due: Due | undefined): boolean {
    return due !== undefined && due.at <= this.#now;
  }

  see({ name, value: version, latest }: VersionEntry): void {
    if (!version) return;
    if (this.progress?.name === name) this.#seeNoncurrent(this.progress, version);
    else this.#seeFirst(name, version, latest === true);
  }

  #seeFirst(name: string, version: Version, latest: boolean): void {
    this.finishName();
    const due = latest && this.#isDue(newestExpiry(this.#rules, name, version));
    const markerDue = due && version.marker === true;
    this.progress = { name, newestId: version.id, markerDue, lastId: version.id, newer: 0, kept: 0 };
    if (due && !markerDue) this.steps.push({ name, apply: (edit) => this.#expireCurrent(edit) });
  }

  async #expireCurrent(edit: ObjectEdit): Promise<Version | undefined> {
    const { current, history, name, scope } = edit;
    if (!current || !this.#isDue(newestExpiry(this.#rules, name, current))) return undefined;
    if (lifepointAt(current.headers, this.#now)?.deletable === false) return undefined;
    const keepsVersions = (await versioningOf(edit.batch.services, scope)) !== 'disabled';
    if (!keepsVersions && !current.versioned && !history?.versions) {
      return isHeld(current, this.#now) ? undefined : drop(edit, current);
    }
    // A marker leaves a locked version where it is.
    await deleteNewest(edit, scope.context.owner);
    return current;
  }

  #seeNoncurrent(progress: NameProgress, listed: Version): void {
    const { name, newestId } = progress;
    const place = { since: timeOf(progress.lastId), newer: progress.newer };
    const mayGo = (version: Version): boolean =>
      this.#isDue(noncurrentExpiry(this.#rules, name, version, place)) && !isHeld(version, this.#now);
    progress.lastId = listed.id;
    if (!listed.marker) progress.newer++;
    if (!mayGo(listed)) return void progress.kept++;
    const apply = async (edit: ObjectEdit): Promise<Version | undefined> => {
      const newest = (await allVersions(edit.batch.services, edit.scope.context.uuid, name).next()).value;
      // With the newest gone, this one may be current again, or the marker that hides the rest.
      const version = newest && newest.id >= newestId ? await edit.find(listed.id) : undefined;
      return version && mayGo(version) ? drop(edit, version) : undefined;
    };
    this.steps.push({ name, apply });
  }

  finishName(): void {
    if (!this.progress?.markerDue || this.progress.kept > 0) return;
    const { name, newestId } = this.progress;
    const apply = async (edit: ObjectEdit): Promise<Version | undefined> => {
      const marker = !edit.current && edit.history?.versions === 1 ? await edit.find(newestId) : undefined;
      return marker && drop(edit, marker);
    };
    this.steps.push({ name, apply });
  }
}

/** Applies a bucket's rules to one page of its versions. */
export const expireVersions: Handler<LifecyclePage<NameProgress>> = async (job, services) => {
  const { bucket, stamp, after } = job.payload;
  const pass = await openPass(services, job.payload, (rule) => rule.expiration ?? rule.noncurrent);
  if (!pass) return;
  const range = { prefix: pass.prefix, marker: after?.name, versionMarker: after?.lastId };
  const { entries, truncated } = await listVersions(services, bucket, range, VERSIONS_PER_PAGE);
  const planner = new Planner(pass.rules, services.clock.now(), after);
  for (const entry of entries) planner.see(entry);
  if (!truncated) planner.finishName();
  await mapConcurrently([...groupBy(planner.steps, ({ name }) => name)], NAMES_AT_ONCE, async ([name, steps]) => {
    for (const { apply } of steps) {
      const gone = await editObject(services, bucket, name, (edit) =>
        edit.scope.context.documents[LIFECYCLE.name] === stamp ? apply(edit) : undefined,
      );
      if (gone) auditReclaimed(services, pass.scope, {}, [{ name, versionId: gone.versioned && gone.id }], EXPIRY);
    }
  });
  if (!truncated) return;
  await job.finish(new Batch(services).schedule(expireVersionsJob, { bucket, stamp, after: planner.progress }));
};
