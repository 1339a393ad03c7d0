/**
 * The things that are under way at a moment. It is not a Set, because a Set that gains and loses a member with each
 * request leaves a chain of outgrown tables, which carries every one of those requests into the old heap.
 */
export class UnderWay<T> {
  readonly #places: (T | undefined)[] = [];
  readonly #free: number[] = [];

  /** Returns the place that `remove` is to be given, once. */
  add(item: T): number {
    const place = this.#free.pop() ?? this.#places.length;
    this.#places[place] = item;
    return place;
  }

  remove(place: number): void {
    this.#places[place] = undefined;
    this.#free.push(place);
  }

  all(): T[] {
    return this.#places.filter((item) => item !== undefined);
  }
}
