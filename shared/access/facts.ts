import { Arguments } from '../arguments.ts';
import { fromWire } from '../headers.ts';
import type { RequestRecord } from '../request-record.ts';
import type { Action } from './actions.ts';
import { type Facts, HEADER_KEYS } from './conditions.ts';

/** Bounds the work that a header can ask of a wildcard. */
const MAX_FACT_LENGTH = 2048;

/** What a decision takes from a request. */
export type Asking = Pick<RequestRecord, 'caller' | 'port' | 'target' | 'secure' | 'sourceIp' | 'header' | 'startedAt'>;

const argumentsOf = ({ target }: Pick<RequestRecord, 'target'>): Arguments =>
  new Arguments(target.includes('?') ? target.slice(target.indexOf('?') + 1) : '');

type Source = (asking: Asking, action: Action) => string | undefined;

function header({ header: read }: Asking, name: string): string | undefined {
  const value = read(name);
  return value && fromWire(value.slice(0, MAX_FACT_LENGTH));
}

/** Only a listing heeds these, so on any other request they would be the caller's to make up. */
const listingArgument =
  (s3Name: string, scspName = s3Name): Source =>
  (asking, action) =>
    action.includes('List')
      ? argumentsOf(asking)
          .get(asking.port === 's3' ? s3Name : scspName)
          ?.slice(0, MAX_FACT_LENGTH)
      : undefined;

const SOURCES = new Map<string, Source>([
  ['referer', (asking) => header(asking, 'referer')],
  ['useragent', (asking) => header(asking, 'user-agent')],
  ['sourceip', ({ sourceIp }) => sourceIp || undefined],
  ['currenttime', ({ startedAt }) => new Date(startedAt).toISOString()],
  ['epochtime', ({ startedAt }) => String(Math.floor(startedAt / 1000))],
  ['securetransport', ({ secure }) => String(secure)],
  ['prefix', listingArgument('prefix')],
  ['delimiter', listingArgument('delimiter')],
  ['max-keys', listingArgument('max-keys', 'size')],
  ...HEADER_KEYS.map((name): [string, Source] => [
    name,
    (asking) => (asking.port === 's3' ? header(asking, name) : undefined),
  ]),
]);

/** Each fact is worked out when a condition first asks for it. `given` comes first. */
export function factsOf(asking: Asking, action: Action, given: Facts): Facts {
  let known: Map<string, string | undefined> | undefined;
  return (key) => {
    known ??= new Map();
    if (!known.has(key)) known.set(key, given(key) ?? SOURCES.get(key)?.(asking, action));
    return known.get(key);
  };
}
