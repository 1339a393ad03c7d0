import { messageOf } from '../../shared/errors.ts';
import { lookUp, type Nouns, nameNouns, required } from './nouns.ts';
import { headObject } from './object-verbs.ts';
import { type Item, type Items, mapItems, type Run, type Verb } from './pipeline.ts';
import { ClauseError, type Word } from './tokens.ts';

interface Filter {
  keywords: string[];
  /** Fetches what the test needs to know. */
  prepare?(items: Items, run: Run): Items;
  compile(verb: Word, nouns: Nouns): (item: Item) => boolean;
}

const DONE = ['COMPLETED', 'COMPLETE', 'SUCCESS'];
const STATUSES = { success: DONE, completed: DONE, pending: ['PENDING'], failed: ['FAILED'], replica: ['REPLICA'] };

const FILTERS: Record<string, Filter> = {
  all: { keywords: [], compile: () => () => true },
  gr: {
    keywords: ['regex'],
    compile(verb, nouns) {
      const { text, at } = required(verb, nouns, 'regex');
      try {
        const pattern = new RegExp(text);
        return (item) => pattern.test(item.key ?? item.bucket ?? '');
      } catch (error) {
        throw new ClauseError(`${messageOf(error)}.`, at);
      }
    },
  },
  rstat: {
    keywords: ['status'],
    prepare: (items, run) =>
      mapItems(items, run, async (item) => (item.replicationStatus === undefined ? headObject(run, item) : item)),
    compile(verb, nouns) {
      const wanted = lookUp(STATUSES, required(verb, nouns, 'status'), 'status');
      return (item) => wanted.includes(item.replicationStatus ?? '');
    },
  },
};

/** A filter either drops what fails its test, or counts what passes and drops nothing. */
const filtering =
  (counts: boolean): Verb =>
  (verb, words) => {
    const { keywords, prepare, compile } = lookUp(FILTERS, verb, 'filter');
    const negated = words[0]?.text === '!' && !words[0].quoted && !words[0].keyword;
    const nouns = nameNouns(verb, words.slice(negated ? 1 : 0), counts ? [...keywords, 'label'] : keywords);
    const test = compile(verb, nouns);
    return {
      starts: false,
      counts,
      flow(items, run) {
        const counter = { label: nouns.label?.text ?? 'count', count: 0 };
        if (counts) run.counters.push(counter);
        return (async function* () {
          for await (const item of prepare?.(items, run) ?? items) {
            const passes = test(item) !== negated;
            if (passes) counter.count++;
            if (passes || counts) yield item;
          }
        })();
      },
    };
  };

export const FILTER_VERBS: Record<string, Verb> = {
  ...Object.fromEntries(Object.keys(FILTERS).map((name) => [name, filtering(false)])),
  count: (verb, words) => filtering(true)({ ...verb, text: 'all' }, words),
  stat(verb, words) {
    const filter = words.find(({ keyword }) => keyword === 'filter') ?? words.find(({ keyword }) => !keyword);
    if (!filter) throw new ClauseError('stat needs a filter, such as stat:gr:^photos/.', verb.at);
    return filtering(true)(
      filter,
      words.filter((word) => word !== filter),
    );
  },
};
