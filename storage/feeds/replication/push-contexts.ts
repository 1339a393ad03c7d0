import type { Context } from '../../../shared/catalog/rows.ts';
import { describe } from '../../../shared/catalog/scope.ts';
import { isKind, messageOf, SkepError } from '../../../shared/errors.ts';
import type { Services } from '../../../shared/services.ts';
import type { ContextAnswer, Survey } from '../replica/protocol.ts';
import { openSecrets } from '../sealed.ts';
import { chainReader, readContextState } from '../state.ts';
import type { ReplicaClient } from './client.ts';

export interface ContextRules {
  propagateDeletes: boolean;
  /** Books the resending of all that a context holds, before the target brings it back empty. */
  refill?(context: Context): Promise<void>;
}

/** A name that the target has given to another context. */
export class NameConflict extends SkepError {
  constructor(reason: string) {
    super('unavailable', reason);
  }
}

/** Brings the contexts of one delivery up to date at the target, each at most once. */
export class ContextPush {
  /** The contexts that had to be sent. */
  readonly sent = new Set<string>();
  readonly #services: Services;
  readonly #client: ReplicaClient;
  readonly #rules: ContextRules;
  readonly #known: Survey['known'];
  readonly #errors = new Map<string, string | undefined>();
  /** Those whose names are being made room for. */
  readonly #waiting = new Set<string>();

  constructor(services: Services, client: ReplicaClient, { known }: Survey, rules: ContextRules) {
    [this.#services, this.#client, this.#known, this.#rules] = [services, client, { ...known }, rules];
  }

  /** From the top down, so that policy is in force before anything that it guards arrives. Gives what went wrong. */
  async chain(chain: Context[]): Promise<string | undefined> {
    const last = chain.at(-1);
    // Under a deleted context nothing can be made, but a delete still carries.
    const reachable = chain.slice(0, -1).some(({ deleted }) => deleted) ? (last?.deleted ? [last] : []) : chain;
    for (const context of reachable) {
      if (!this.#errors.has(context.uuid)) this.#errors.set(context.uuid, await this.#one(context));
      const error = this.#errors.get(context.uuid);
      if (error) return error;
    }
    return undefined;
  }

  async #one(context: Context): Promise<string | undefined> {
    const { uuid, stamp, deleted } = context;
    const known = this.#known[uuid];
    if (deleted && !this.#rules.propagateDeletes) return undefined;
    if (known?.deleted && !deleted && known.stamp > stamp) {
      return `The ${describe(context)} has been deleted at the target. Restore it there, or change it here to bring it back.`;
    }
    if (known && known.stamp >= stamp && (deleted || !known.deleted)) return undefined;
    const revive = known?.deleted === 'reclaimed' && !deleted && this.#rules.refill !== undefined;
    if (revive) await this.#rules.refill?.(context);
    try {
      let answer = await this.#offer(uuid, revive);
      const holder = answer.conflict?.holder;
      if (holder !== undefined) answer = await this.#offer(uuid, revive, await this.#makeRoom(uuid, holder));
      if (answer.conflict) throw new NameConflict(answer.conflict.reason);
      this.sent.add(uuid);
      return answer.error;
    } catch (error) {
      if (isKind(error, 'unavailable')) throw error;
      return messageOf(error);
    }
  }

  async #offer(uuid: string, revive: boolean, displace?: string): Promise<ContextAnswer> {
    const { context, documents } = await readContextState(this.#services, uuid);
    if (context.deleted && !this.#rules.propagateDeletes) return {};
    return this.#client.offerContext({
      context,
      documents: openSecrets(documents, this.#services.secrets),
      revive,
      displace,
    });
  }

  /**
   * The holder of a name may be a context that was deleted or renamed here, and whose own turn has not come. If it is
   * waiting for a name itself, names were swapped, and it is returned to be moved aside.
   */
  async #makeRoom(uuid: string, holder: string): Promise<string | undefined> {
    if (this.#waiting.has(holder)) return holder;
    const chain = await chainReader(this.#services)(holder);
    const gone = chain.findIndex(({ deleted }) => deleted);
    Object.assign(this.#known, (await this.#client.survey(chain.map((context) => context.uuid))).known);
    for (const context of chain) this.#errors.delete(context.uuid);
    this.#waiting.add(uuid);
    await this.chain(gone < 0 ? chain : chain.slice(0, gone + 1));
    this.#waiting.delete(uuid);
    return undefined;
  }
}
