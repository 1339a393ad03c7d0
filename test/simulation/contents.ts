import { Violation } from './world/world.ts';

const MARK_BYTES = 4;
const PATTERN_BYTES = 251;

/**
 * Every body that a client has sent. Each starts with its number, so any content reads back as a label such as `3+7`,
 * and the model holds labels in place of bytes.
 */
export class Contents {
  #bodies = [];

  constructor(random) {
    this.random = random;
  }

  make(size) {
    if (size === 0) return { label: '', bytes: Buffer.alloc(0) };
    const bytes = Buffer.alloc(MARK_BYTES + size, this.random.bytes(PATTERN_BYTES));
    bytes.writeUInt32BE(this.#bodies.length);
    return { label: `${this.#bodies.push(bytes) - 1}`, bytes };
  }

  labelOf(bytes, name) {
    const numbers = [];
    for (let at = 0; at < bytes.length; ) {
      const number = bytes.length - at >= MARK_BYTES ? bytes.readUInt32BE(at) : -1;
      const body = this.#bodies[number];
      if (!body?.equals(bytes.subarray(at, at + body.length))) {
        throw new Violation('reads return what was written', `${name} has other bytes from offset ${at}.`);
      }
      numbers.push(number);
      at += body.length;
    }
    return numbers.join('+');
  }
}

export const joined = (...labels) => labels.filter(Boolean).join('+');
