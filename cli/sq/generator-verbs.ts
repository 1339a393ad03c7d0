import { randomUUID } from 'node:crypto';
import { nameNouns, required, wholeNumber } from './nouns.ts';
import { expandItems, type Item, type Verb } from './pipeline.ts';

const generator =
  (make: (name: string, incoming: Item) => Item): Verb =>
  (verb, words) => {
    const nouns = nameNouns(verb, words, ['count', 'prefix']);
    const count = wholeNumber(required(verb, nouns, 'count'), 1e12);
    function* names(incoming: Item): Generator<Item> {
      for (let n = 1; n <= count; n++) yield make(nouns.prefix ? `${nouns.prefix.text}-${n}` : randomUUID(), incoming);
    }
    return { starts: true, flow: (items, run) => expandItems(items, run, names) };
  };

export const GENERATOR_VERBS: Record<string, Verb> = {
  bkt: generator((bucket, { key }) => ({ bucket, key, generated: true })),
  obj: generator((key, { bucket, generated }) => ({ bucket, key, generated })),
};
