import { current } from '../world/world.ts';

/** Some modules draw an id as they load, before the first run. */
export const randomBytes = (length) => current?.random.bytes(length) ?? Buffer.alloc(length);
