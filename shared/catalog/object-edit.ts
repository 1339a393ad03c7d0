import { ConditionFailed, keyIn, type Row, unchanged } from '../engines/table.ts';
import { isUuid, laterStamp, timeOf } from '../ids.ts';
import { expireVersionJob } from '../jobs/expiry.ts';
import type { Services } from '../services.ts';
import { Batch, retryOnConflict } from './batch.ts';
import { holdBlob } from './blobs.ts';
import { addUsage, isNoUsage, noUsage } from './changes.ts';
import { historiesIn, objectsIn, removedVersionsOf, unnamedKey, versionsOf } from './keys/objects.ts';
import type { History, Usage, Version } from './rows.ts';
import { firstRows } from './scan.ts';
import { type Scope, scopeForBatch } from './scope.ts';

export const usageOf = (version: Version): Usage =>
  version.marker ? noUsage() : { bytes: version.size, stored: version.blob?.stored ?? 0, objects: 1 };

/**
 * A change to the versions of one name, staged in a batch. Callers add and remove versions; this keeps the rows, the
 * blob references, the tombstones and the usage in step. It applies no rule of versioning, locking or access.
 */
export class ObjectEdit {
  readonly batch: Batch;
  readonly scope: Scope;
  readonly name: string;
  readonly #currentRow: Row<Version> | undefined;
  readonly #historyRow: Row<History> | undefined;
  readonly #added = new Map<string, Version>();
  readonly #removed = new Map<string, Version>();
  readonly #revised = new Map<string, Version>();
  readonly #tombstones = new Map<string, string>();
  #cleared: string | undefined;
  #missed = false;

  private constructor(batch: Batch, scope: Scope, name: string, current?: Row<Version>, history?: Row<History>) {
    [this.batch, this.scope, this.name, this.#currentRow, this.#historyRow] = [batch, scope, name, current, history];
  }

  /** For a commit that changes several names. Otherwise use `editObject`. */
  static async open(batch: Batch, scope: Scope, name: string): Promise<ObjectEdit> {
    const { uuid } = scope.context;
    const keys = [keyIn<unknown>(objectsIn(uuid), name), keyIn<unknown>(historiesIn(uuid), name)];
    const [current, history] = await batch.services.table.getMany(keys);
    return new ObjectEdit(batch, scope, name, current as Row<Version>, history as Row<History>);
  }

  /** As it was when the edit began, even if expired. */
  get current(): Version | undefined {
    return this.#currentRow?.value;
  }

  get history(): History | undefined {
    return this.#historyRow?.value;
  }

  /** A stamp later than everything that has happened to this name. */
  nextStamp(): string {
    return this.batch.services.nextStamp(laterStamp(this.current?.revised ?? this.current?.id, this.history?.stamp));
  }

  /** A stored version by its id, or the unversioned one by `null`. */
  async find(id: string): Promise<Version | undefined> {
    const { current, history } = this;
    if (current && (id === 'null' ? !current.versioned : current.id === id)) return current;
    const stored = id === 'null' ? history?.nullId : id;
    const others = versionsOf(this.scope.context.uuid, this.name);
    const row =
      stored && isUuid(stored) && history?.versions
        ? await this.batch.services.table.get(keyIn(others, stored))
        : undefined;
    this.#missed ||= !row;
    return row?.value;
  }

  /**
   * A version moves between rows when it becomes current or stops being so, and `find` can miss it on its way. A commit
   * would notice. An edit that ends without one calls this, which throws `ConditionFailed` if the name has changed.
   */
  async confirmMisses(): Promise<void> {
    if (!this.#missed) return;
    const fresh = await ObjectEdit.open(this.batch, this.scope, this.name);
    const same =
      fresh.#currentRow?.version === this.#currentRow?.version &&
      fresh.#historyRow?.version === this.#historyRow?.version;
    if (!same) throw new ConditionFailed();
  }

  /** Its blob must be stored already, or staged in this batch. An unversioned one takes the place of the last. */
  async add(version: Version): Promise<void> {
    const replaced = version.versioned ? undefined : await this.find('null');
    if (replaced) this.#removed.set(replaced.id, replaced);
    if (version.blob) await holdBlob(this.batch, version.blob);
    this.#added.set(version.id, version);
  }

  /** Removes a stored version for good, and leaves a tombstone with this stamp. */
  remove(version: Version, stamp: string = this.nextStamp()): void {
    this.#removed.set(version.id, version);
    this.bury(version.versioned ? version.id : 'null', stamp);
  }

  /** Leaves a tombstone alone, for a version that may be yet to arrive. */
  bury(id: string, stamp: string): void {
    if (id === 'null') this.#cleared = laterStamp(this.#cleared, stamp);
    else this.#tombstones.set(id, stamp);
  }

  /** Rewrites a stored version under its id. If the blob differs, the new one must be stored or staged. */
  async revise(before: Version, after: Version): Promise<void> {
    if (after.blob && after.blob.id !== before.blob?.id) await holdBlob(this.batch, after.blob);
    this.#revised.set(before.id, before);
    this.#added.set(before.id, after);
  }

  /** Writes the rows and records the change. Does nothing if nothing was edited. */
  async stage(origin?: string): Promise<void> {
    const buried = this.#cleared !== undefined || this.#tombstones.size > 0;
    if (this.#added.size === 0 && !buried) return this.confirmMisses();
    const { batch, name, scope } = this;
    const versions = await this.#stageRows(buried);
    // A history that has just lost its last version is forgotten as a tombstone is.
    const emptied = versions === 0 && Boolean(this.history?.versions);
    const usage = noUsage();
    const released: string[] = [];
    for (const version of this.#added.values()) {
      addUsage(usage, usageOf(version));
      const { id, expiresAt } = version;
      if (expiresAt === undefined) continue;
      batch.schedule(expireVersionJob, { container: scope.context.uuid, name, id }, expiresAt);
    }
    for (const version of [...this.#removed.values(), ...this.#revised.values()]) {
      addUsage(usage, usageOf(version), -1);
      const kept = this.#revised.has(version.id) && this.#added.get(version.id)?.blob?.id === version.blob?.id;
      if (version.blob && !kept) released.push(version.blob.id);
    }
    const at = batch.services.clock.now();
    const history = (buried || emptied) && batch.staged(keyIn(historiesIn(scope.context.uuid), name));
    batch.record({
      kind: 'object',
      at,
      path: scope.path,
      name,
      usage: isNoUsage(usage) ? undefined : usage,
      released: released.length > 0 ? released : undefined,
      tombstone: buried || emptied || undefined,
      stampedAt: history && timeOf(history.stamp) > at ? timeOf(history.stamp) : undefined,
      origin,
    });
  }

  /** Returns how many versions the name has besides its live one. */
  async #stageRows(buried: boolean): Promise<number> {
    const { batch, name, current, history } = this;
    const container = this.scope.context.uuid;
    const others = versionsOf(container, name);
    const known = new Map<string, Version>();
    /** Which of the versions in play have a row among the others now. */
    const filed = new Set([...this.#removed.keys(), ...this.#revised.keys()].filter((id) => id !== current?.id));
    if (current) known.set(current.id, current);
    if (history?.versions && (!current || this.#removed.has(current.id))) {
      for (const row of await firstRows(batch.services.table, others, this.#removed.size + 1, { reverse: true })) {
        known.set(row.sk, row.value);
        filed.add(row.sk);
      }
    }
    for (const id of this.#removed.keys()) known.delete(id);
    for (const [id, version] of this.#added) known.set(id, version);
    const newest = known.get([...known.keys()].sort().at(-1) ?? '');
    const live = newest?.marker ? undefined : newest;

    let { versions = 0, nullId } = history ?? {};
    for (const id of filed) {
      if (known.has(id) && id !== live?.id) continue;
      batch.remove(keyIn(others, id));
      versions--;
      if (nullId === id) nullId = undefined;
    }
    for (const [id, version] of known) {
      if (id === live?.id || (filed.has(id) && !this.#added.has(id))) continue;
      batch.put(keyIn(others, id), version);
      if (!filed.has(id)) versions++;
      if (!version.versioned) nullId = id;
    }
    for (const [id, stamp] of this.#tombstones) batch.put(keyIn(removedVersionsOf(container, name), id), stamp);

    const [currentKey, historyKey] = [keyIn(objectsIn(container), name), keyIn(historiesIn(container), name)];
    batch.check(currentKey, unchanged(this.#currentRow)).check(historyKey, unchanged(this.#historyRow));
    if (live && live !== current) batch.put(currentKey, live);
    else if (!live && current) batch.remove(currentKey);
    if (history || versions > 0 || buried) {
      const stamps = [...this.#added.values()].map((version) => version.revised ?? version.id);
      const stamp = [...stamps, ...this.#tombstones.values(), this.#cleared, history?.stamp].reduce(laterStamp) ?? '';
      batch.put(historyKey, { stamp, versions, nullId, cleared: laterStamp(history?.cleared, this.#cleared) });
    }
    if (!this.scope.bucket) {
      if (live || versions > 0) batch.put(unnamedKey(name), container);
      else if (current || history?.versions) batch.remove(unnamedKey(name));
    }
    return versions;
  }
}

/** Edits one name in one commit, under a live lease on its context. `change` may run more than once. */
export function editObject<T>(
  services: Services,
  container: string,
  name: string,
  change: (edit: ObjectEdit) => T | Promise<T>,
  origin?: string,
): Promise<T> {
  const attempt = async (): Promise<T> => {
    const batch = new Batch(services);
    const edit = await ObjectEdit.open(batch, await scopeForBatch(batch, container), name);
    let result: T;
    try {
      result = await change(edit);
    } catch (error) {
      await edit.confirmMisses();
      throw error;
    }
    await edit.stage(origin);
    await edit.batch.commit();
    return result;
  };
  return retryOnConflict(() => services.leases.during(attempt));
}
