import { createHash } from 'node:crypto';

/** The real one hands large bodies to a thread. */
export class Md5 {
  #hash = createHash('md5');
  update = (chunk) => void this.#hash.update(chunk);
  digest = async () => this.#hash.digest('hex');
  abandon = () => undefined;
}
