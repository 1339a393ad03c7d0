import { current } from '../world/world.ts';

export const setTimeout = (milliseconds, _value, options) => current.scheduler.sleep(milliseconds, options?.signal);
export const setImmediate = () => current.scheduler.sleep(0);
