const MAX_EVENTS = 2_000_000;

/** A tick runs only once no promise callback is left, so this waits until the code under test can go no further. */
const stillness = () => new Promise((resolve) => process.nextTick(resolve));

/** Simulated time. One event happens at a time, and everything that follows from it runs before the next. */
export class Scheduler {
  /** Milliseconds since the start. It never jumps, whatever the clocks say. */
  elapsed = 0;
  events = 0;
  /** Latest first. */
  #waiting = [];

  after(milliseconds, happen) {
    const event = { at: this.elapsed + milliseconds, happen };
    let index = this.#waiting.push(event) - 1;
    for (; index > 0 && this.#waiting[index - 1].at <= event.at; index--) {
      this.#waiting[index] = this.#waiting[index - 1];
    }
    this.#waiting[index] = event;
  }

  sleep(milliseconds, signal?) {
    return new Promise((resolve) => {
      if (signal?.aborted) return resolve();
      signal?.addEventListener('abort', resolve, { once: true });
      this.after(milliseconds, () => {
        signal?.removeEventListener('abort', resolve);
        resolve();
      });
    });
  }

  async runUntil(isOver) {
    for (await stillness(); !isOver(); await stillness()) {
      const event = this.#waiting.pop();
      if (!event || ++this.events > MAX_EVENTS) throw new Error('The run does not come to an end.');
      this.elapsed = event.at;
      event.happen();
    }
  }
}
