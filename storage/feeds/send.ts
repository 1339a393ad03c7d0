import type { Version } from '../../shared/catalog/rows.ts';
import { SECOND } from '../../shared/clock.ts';
import { SkepError } from '../../shared/errors.ts';
import { covers, type Feed, type FeedType, listFeeds } from '../../shared/feeds/feed.ts';
import { forceDelivery } from '../../shared/feeds/force.ts';
import { feedStatus, STATUS, statusHeaders } from '../../shared/feeds/status.ts';
import { LIMITS } from '../../shared/limits.ts';
import { FEED_SETTINGS } from '../../shared/settings/feeds.ts';
import { readSetting } from '../../shared/settings/store.ts';
import type { ResponseHeaders } from '../http/exchange.ts';
import { writeHead } from '../http/exchange.ts';
import type { ScspRequest } from '../scsp/request.ts';
import { admitAdministrator } from './administrator.ts';
import { remoteOf, sendToRemote } from './legacy-send.ts';

const TYPES = new Map<string, FeedType[]>([
  ['all', ['search', 'replication', 's3backup']],
  ['search', ['search']],
  ['indexing', ['search']],
  ['replication', ['replication']],
  ['s3backup', ['s3backup']],
]);
/** They describe the object's bytes, and the answer has others. */
const OF_THE_CONTENT = /^(content-(length|encoding|range|md5)|feed-\d+-status(time)?)$/i;

/** Call it before anything is looked up. */
export async function admitSend({ services, record, args }: ScspRequest): Promise<void> {
  await admitAdministrator(services, record);
  if (!args.flag('admin')) throw new SkepError('forbidden', 'SEND needs the argument admin.');
}

async function chosenFeeds({ services, args }: ScspRequest): Promise<Feed[]> {
  const feeds = await listFeeds(services);
  const chosen = new Set<Feed>();
  for (const id of args.all('feedid')) {
    const isAll = id.toLowerCase() === 'all';
    const named = feeds.filter((feed) => isAll || (/^\d+$/.test(id) && feed.id === Number(id)));
    if (named.length === 0)
      throw new SkepError(
        'badArgument',
        `The argument feedid takes all or the id of a feed, and there is no feed "${id}".`,
      );
    for (const feed of named) chosen.add(feed);
  }
  for (const type of args.all('feedtype')) {
    const types = TYPES.get(type.toLowerCase());
    if (!types)
      throw new SkepError(
        'badArgument',
        `The argument feedtype takes one of ${[...TYPES.keys()].join(', ')}, not "${type}".`,
      );
    for (const feed of feeds) if (types.includes(feed.type)) chosen.add(feed);
  }
  return feeds.filter((feed) => chosen.has(feed));
}

async function timeoutSeconds({ services, args }: ScspRequest): Promise<number> {
  const text = args.get('timeout')?.toLowerCase() ?? '';
  if (['', 'true', 'yes'].includes(text)) return readSetting(services, FEED_SETTINGS.sendTimeout);
  if (['false', 'no'].includes(text)) return Infinity;
  if (/^\d*\.?\d+$/.test(text) && Number(text) > 0) return Math.min(Number(text), LIMITS.sendTimeoutSeconds);
  throw new SkepError(
    'badArgument',
    `The argument timeout takes true, false or a positive number of seconds, not "${text}".`,
  );
}

/** Answers 200 at once, sends newlines while `work` runs, and ends with its text and trailers. */
async function answerWhile(
  { services, request, response, record }: ScspRequest,
  headers: ResponseHeaders,
  trailerNames: string[],
  work: () => Promise<[text: string, trailers?: Record<string, string>]>,
): Promise<void> {
  const interval = (await readSetting(services, FEED_SETTINGS.keepAliveInterval)) * SECOND;
  const hasTrailers = request.httpVersion !== '1.0' && trailerNames.length > 0;
  writeHead({ response, record }, 200, {
    ...headers,
    ...(hasTrailers && { Trailer: trailerNames.join(', ') }),
  }).flushHeaders();
  const write = (text: string): void => {
    record.bytesOut += Buffer.byteLength(text);
    response.write(text);
  };
  const keepAlive = setInterval(() => write('\n'), interval);
  try {
    const [text, trailers = {}] = await work();
    write(text);
    if (hasTrailers) response.addTrailers(trailers);
    response.end();
  } finally {
    clearInterval(keepAlive);
  }
}

/** Sends one object now: on the feeds that the arguments name, or without any to the cluster that the headers name. */
export async function send(
  request: ScspRequest,
  name: string,
  version: Version,
  asHead: ResponseHeaders,
): Promise<void> {
  const { services, scope, args, response, record } = request;
  const headers = Object.fromEntries(Object.entries(asHead).filter(([header]) => !OF_THE_CONTENT.test(header)));
  record.traffic = 'feed';
  if (!args.has('feedid') && !args.has('feedtype')) {
    const remote = await remoteOf(request);
    return answerWhile(request, headers, [], async () => [await sendToRemote(request, remote, name, version)]);
  }
  const [feeds, seconds] = [await chosenFeeds(request), await timeoutSeconds(request)];
  const due: Feed[] = [];
  for (const feed of feeds.filter((one) => covers(one, scope))) {
    const status = await feedStatus(services, feed, scope, name, version);
    if (status.code === STATUS.done) Object.assign(headers, statusHeaders(feed, status));
    else due.push(feed);
  }
  const ended = new AbortController();
  response.once('close', () => ended.abort());
  const trailerNames = due.flatMap((feed) => Object.keys(statusHeaders(feed, { code: STATUS.waiting })));
  await answerWhile(request, headers, trailerNames, async () => {
    const statuses = await forceDelivery(services, due, scope, name, { seconds, ended });
    const fields = due.flatMap((feed, index) =>
      Object.entries(statusHeaders(feed, statuses[index] ?? { code: STATUS.waiting })),
    );
    return [fields.map(([field, value]) => `${field}: ${value}\r\n`).join(''), Object.fromEntries(fields)];
  });
}
