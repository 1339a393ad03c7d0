import type { VNode } from 'preact';
import { FEED_TYPES, watchFeeds } from '../api/feeds.ts';
import { at, get } from '../api/http.ts';
import { currentUse, historyOf, spanOf } from '../api/usage.ts';
import { bytes, count, duration, plural, sum } from '../format.ts';
import { SYSTEM } from '../place.ts';
import { linkTo } from '../route.ts';
import { Button } from '../ui/button.tsx';
import { Chart } from '../ui/chart.tsx';
import { useLoad } from '../ui/load.ts';
import { Await, Badge, Card, Meter, Notice, Tile } from '../ui/parts.tsx';
import { askNewContext, type Entry } from './contents.tsx';
import { FeedState } from './feeds.tsx';
import type { Queues } from './jobs.tsx';
import { capacityOf, Nodes, readNodes } from './nodes.tsx';

const POLL_SECONDS = 5;

async function readTotals() {
  const span = spanOf('day');
  const [stored, onDisk, objects, history, requests, tenants] = await Promise.all([
    currentUse([], 'bytesSize'),
    currentUse([], 'bytesStored'),
    currentUse([], 'objectsStored'),
    historyOf([], 'bytesSize', span),
    historyOf([], 'opCount', span),
    get<Entry[]>(at([], 'tenants'), { size: 2 }),
  ]);
  return { span, stored, onDisk, objects, history, requests, isNew: tenants.every(({ name }) => name === SYSTEM) };
}

function Work(): VNode {
  const work = useLoad(() => Promise.all([get<Queues>(at([], 'jobs')), watchFeeds()]), [], POLL_SECONDS);
  return (
    <div class="pair">
      <Card title="Jobs" actions={<a href={linkTo('jobs', [])}>All jobs</a>}>
        <Await of={work}>
          {([{ queues, outbox }]) => {
            const dead = sum(queues.map((queue) => queue.dead));
            const oldest = Math.max(outbox.oldestSeconds, ...queues.map((queue) => queue.oldestSeconds));
            return (
              <ul class="lines">
                <li>
                  Waiting <span>{count(sum(queues.map(({ ready }) => ready)))}</span>
                </li>
                <li>
                  Longest wait <span>{oldest >= 1 ? duration(oldest) : 'none'}</span>
                </li>
                <li>Failed for good {dead > 0 ? <Badge tone="bad">{count(dead)}</Badge> : <span>0</span>}</li>
              </ul>
            );
          }}
        </Await>
      </Card>
      <Card title="Feeds" actions={<a href={linkTo('feeds', [])}>All feeds</a>}>
        <Await of={work}>
          {([, feeds]) => (
            <ul class="lines">
              {feeds.map((feed) => (
                <li key={feed.id}>
                  <span>
                    <bdi>{feed.name}</bdi>{' '}
                    {feed.type !== 'search' && <span class="muted small">{FEED_TYPES[feed.type]}</span>}
                  </span>
                  <FeedState health={feed.health} />
                </li>
              ))}
              {feeds.length === 1 && <li class="muted">Nothing is copied to another site yet.</li>}
            </ul>
          )}
        </Await>
      </Card>
    </div>
  );
}

export function Overview(): VNode {
  const totals = useLoad(readTotals, [], POLL_SECONDS);
  const cluster = useLoad(readNodes, [], POLL_SECONDS);
  const { capacity, free } = capacityOf(cluster.data?.nodes ?? []);
  return (
    <>
      {cluster.data?.health.problems.map((problem) => (
        <Notice key={problem} tone="warn">
          {problem}
        </Notice>
      ))}
      <Await of={totals}>
        {({ span, stored, onDisk, objects, history, requests, isNew }) => (
          <>
            {isNew && (
              <section class="welcome">
                <div>
                  <h2>Start with a tenant</h2>
                  <p>
                    A tenant is a customer or a team. Make one, and its page leads you to a bucket, a key, a quota and a
                    replica.
                  </p>
                </div>
                <Button look="primary" icon="plus" label="New tenant" run={() => askNewContext([])} />
              </section>
            )}
            <div class="tiles">
              <Tile label="Free space" value={cluster.data ? bytes(free) : '–'}>
                <Meter label="Space in use" value={capacity - free} max={capacity} />
                {bytes(capacity - free)} of {bytes(capacity)} in use
              </Tile>
              <Tile label="Stored" value={bytes(stored)}>
                {bytes(onDisk)} with copies and parity
              </Tile>
              <Tile label="Objects" value={count(objects)}>
                in all tenants
              </Tile>
              <Tile label="Requests" value={count(sum(requests))}>
                in the last 24 hours
              </Tile>
            </div>
            <div class="pair">
              <Card
                title="Stored"
                note="The average of each hour"
                actions={<a href={linkTo('usage', [])}>All usage</a>}
              >
                <Chart metric="bytesSize" span={span} values={history} height={170} />
              </Card>
              <Card title="Requests" note={`${plural(requests.at(-1) ?? 0, 'request')} this hour`}>
                <Chart metric="opCount" span={span} values={requests} height={170} />
              </Card>
            </div>
          </>
        )}
      </Await>
      <Nodes cluster={cluster} />
      <Work />
    </>
  );
}
