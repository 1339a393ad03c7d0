import { SECOND } from '../../../shared/clock.ts';
import { asSkepError, SkepError } from '../../../shared/errors.ts';
import { serveCall } from '../../../storage/peer/calls.ts';
import { never, outcomeOf } from './process.ts';

/** A request that is held up arrives within this time, which is after its sender has given up. */
export const LATE_REQUEST_MILLISECONDS = 4 * SECOND;

export class Silence extends SkepError {}

const overTheWire = (value) => (value === undefined ? undefined : JSON.parse(JSON.stringify(value)));

/** Runs `work` on another machine's node. The request or the answer may be lost, and the caller cannot tell which. */
export async function reach(caller, member, work) {
  const { world } = caller;
  const machine = world.machines.get(member.id);
  const silence = { error: new Silence('unavailable', `Node ${member.id} did not answer.`) };
  const isOpen = () => machine === caller.machine || !(machine.isCutOff('peers') || caller.machine.isCutOff('peers'));
  const { process, node } = machine;
  const deliver = () => outcomeOf(process.serve(() => work(node)));
  if (!caller.alive) return never();
  if (!node || !isOpen()) {
    world.note('call to an unreachable node');
    return caller.answer(silence);
  }
  if (world.strikes('late request', member.id)) {
    world.scheduler.after(world.random.below(LATE_REQUEST_MILLISECONDS), deliver);
    return caller.answer(silence);
  }
  const outcome = await deliver();
  if (!process.alive || !isOpen() || world.strikes('lost answer', member.id)) return caller.answer(silence);
  return caller.answer('error' in outcome ? { error: asSkepError(outcome.error) } : outcome);
}

/** The `NodeTransport` of one process. */
export const transportOf = (process) => ({
  process,
  call: (member, { name }, input) =>
    reach(process, member, async (node) => overTheWire(await serveCall(node, name, overTheWire(input)))),
});
