import { findObject } from '../../shared/catalog/object-lookup.ts';
import { isLive, scopeOf } from '../../shared/catalog/scope.ts';
import { isKind, SkepError } from '../../shared/errors.ts';
import { readContent } from '../../storage/objects/read-object.ts';
import { LATE_COMMIT_MILLISECONDS, outcomeOf } from './world/process.ts';
import { Violation } from './world/world.ts';

/** A refusal promises that nothing was changed. */
export const isRefusal = ({ status }) => status < 500 || status === 507;

export async function bytesOf(node, version, range?) {
  const chunks = [];
  for await (const chunk of readContent(node, version, range)) chunks.push(Buffer.from(chunk));
  return Buffer.concat(chunks);
}

/** Sends requests to any node, as a front would after it has parsed them, and keeps what each answer says. */
export class Client {
  #requests = 0;

  constructor(world, contents) {
    [this.world, this.contents] = [world, contents];
  }

  /** Resolves to `{ value }` or `{ error }`, with the times between which it happened. */
  async send(bucket, work) {
    const { random, scheduler, machines } = this.world;
    let up = [];
    for (; up.length === 0; await scheduler.sleep(up.length > 0 ? 0 : 200)) {
      up = [...machines.values()].flatMap(({ node, process }) => (node ? [{ node, process }] : []));
    }
    const { node, process } = random.pick(up);
    const start = scheduler.elapsed;
    const outcome = await outcomeOf(
      process.serve(async () => {
        const scope = await scopeOf(node.services, bucket.uuid);
        if (!isLive(scope) && !bucket.evenIfDeleted) throw new SkepError('noSuchContext', 'The bucket is deleted.');
        return work(node, scope);
      }),
    );
    const { error } = outcome;
    if (error && !(error instanceof SkepError)) throw error;
    // No run loses more than one copy or segment of anything.
    if (isKind(error, 'damaged', 'internal')) throw new Violation('acknowledged writes survive', error.message);
    return { ...outcome, start, end: scheduler.elapsed };
  }

  /** Adds what an answer says to the history of a name. Returns the number of the request. */
  record(bucket, name, { start, end, error }, step, facts = {}) {
    if (error && isRefusal(error)) return undefined;
    const request = { by: ++this.#requests, versioned: bucket.versioned, step, start, end, ...facts };
    if (error) Object.assign(request, { unclear: true, end: end + LATE_COMMIT_MILLISECONDS });
    if (!step.startsWith('sees')) this.world.note(error ? 'unclear write' : 'acknowledged write');
    this.world.trace(() => `client ${bucket.name}/${name} ${JSON.stringify(request)} ${error?.message ?? ''}`);
    bucket.histories.set(name, [...(bucket.histories.get(name) ?? []), request]);
    return request.by;
  }

  /** Sends a write, and records it as `step`. A refusal of a kind in `refusals` tells what the name held. */
  async write(bucket, name, step, facts, work, refusals = {}) {
    const answer = await this.send(bucket, work);
    const by = this.record(bucket, name, answer, step, facts);
    const seen = refusals[answer.error?.kind];
    if (seen) this.record(bucket, name, { ...answer, error: undefined }, seen);
    if (answer.value?.versioned) bucket.versions.push({ name, id: answer.value.id, by });
    return answer;
  }

  /** A version with its bytes and their label, if it could be read. */
  async read(bucket, name, known?) {
    const answer = await this.send(bucket, async (node) => {
      const version = await findObject(node.services, bucket.uuid, name, known?.id);
      const bytes = version && (await bytesOf(node, version));
      return version && { version, bytes, label: this.contents.labelOf(bytes, name) };
    });
    const facts = { label: answer.value?.label, of: known?.by };
    if (!answer.error) this.record(bucket, name, answer, known ? 'seesVersion' : 'sees', facts);
    return answer.value;
  }
}
