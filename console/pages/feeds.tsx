import type { VNode } from 'preact';
import type { FeedHealth } from '../../shared/feeds/health-report.ts';
import { FEED_TYPES, type Feed, feedPath, type WatchedFeed, watchFeeds } from '../api/feeds.ts';
import { change, get, send } from '../api/http.ts';
import { count, duration } from '../format.ts';
import { Button } from '../ui/button.tsx';
import { ask } from '../ui/dialog.tsx';
import { PAGE_SIZE, pageOf, useLoad, usePages } from '../ui/load.ts';
import { Await, Badge, Card, Empty, Notice, Tile, Time } from '../ui/parts.tsx';
import { PagedTable } from '../ui/table.tsx';
import { askFeed } from './feed-form.tsx';

interface Failure {
  id: string;
  domain?: string;
  bucket?: string;
  name?: string;
  error: string;
  attempts: number;
  nextTry: string;
}

const POLL_SECONDS = 3;

export function FeedState({ health: { overallFeedState: state, failing, pending } }: { health: FeedHealth }): VNode {
  if (state !== 'OK') return <Badge tone={state === 'Paused' ? 'warn' : 'bad'}>{state}</Badge>;
  if (failing > 0) return <Badge tone="bad">Failing</Badge>;
  return <Badge tone="good">{pending > 0 ? 'Catching up' : 'Up to date'}</Badge>;
}

function Failures({ feed }: { feed: Feed }): VNode {
  const pages = usePages(
    async (marker) =>
      pageOf(await get<Failure[]>(feedPath(feed, 'failures'), { marker, size: PAGE_SIZE }), ({ id }) => id),
    [],
    POLL_SECONDS,
  );
  return (
    <PagedTable
      pages={pages}
      keyOf={({ id }) => id}
      columns={[
        {
          title: 'Not delivered',
          cell: ({ domain, bucket, name }) => <bdi>{[domain, bucket, name].filter(Boolean).join('/') || '–'}</bdi>,
        },
        { title: 'Error', cell: ({ error }) => error },
        { title: 'Next try', cell: ({ nextTry }) => <Time value={nextTry} /> },
        { title: 'Tries', kind: 'number', cell: ({ attempts }) => attempts },
      ]}
    />
  );
}

function summaryOf({ type, target = {}, domains = [], excludeDomains = [] }: Feed): string {
  if (type === 'search') return 'Keeps the index that metadata search uses.';
  const where = target.url ?? [target.endpoint ?? 's3:/', target.bucket, target.prefix].filter(Boolean).join('/');
  const but = excludeDomains.length > 0 ? ` but ${excludeDomains.join(', ')}` : '';
  return `${FEED_TYPES[type]} of ${domains.join(', ') || 'all domains'}${but} at ${where}`;
}

function FeedCard({ feed }: { feed: WatchedFeed }): VNode {
  const { type, name, paused, health } = feed;
  const {
    overallFeedState: state,
    reason,
    pending,
    failing,
    done,
    oldestPendingSeconds,
    catchingUp,
    verification,
  } = health;
  const command = (label: string, told: string): VNode => (
    <Button
      label={label}
      subject={name}
      run={() => send('POST', feedPath(feed, label.toLowerCase())).then(() => `${told} "${name}".`)}
    />
  );
  const askRemoval = (): void =>
    ask({
      title: `Delete ${name}?`,
      text: 'What it delivered stays there. Later changes are not copied.',
      submit: 'Delete feed',
      danger: true,
      run: () => change('DELETE', feedPath(feed)),
    });
  return (
    <Card
      title={name}
      note={summaryOf(feed)}
      actions={
        <>
          <FeedState health={health} />
          {(failing > 0 || state === 'Blocked') && command('Retry', 'Retrying')}
          {paused ? command('Resume', 'Resumed') : command('Pause', 'Paused')}
          {type !== 'search' && (
            <>
              {command('Verify', 'Verifying')}
              <Button label="Edit" subject={name} run={() => askFeed(type, feed)} />
              <Button look="quiet" icon="trash" label="Delete" subject={name} run={askRemoval} />
            </>
          )}
        </>
      }
    >
      {state === 'Blocked' && <Notice tone="bad">{reason}</Notice>}
      {verification && (
        <Notice tone={verification.finished ? 'good' : 'plain'}>
          {verification.finished ? 'Verified' : 'Verifying'}: {count(verification.checked)} checked,{' '}
          {count(verification.resent)} sent again, {count(verification.newerOnTarget)} newer on the target.
        </Notice>
      )}
      <div class="tiles flat">
        <Tile label="Lag" value={pending > 0 ? duration(oldestPendingSeconds) : 'none'} />
        <Tile label="Waiting" value={count(pending) + (catchingUp ? '+' : '')} />
        <Tile label="Failing" value={count(failing)} />
        <Tile label="Delivered" value={count(done)} />
      </div>
      {failing > 0 && <Failures feed={feed} />}
    </Card>
  );
}

export function Feeds(): VNode {
  const feeds = useLoad(watchFeeds, [], POLL_SECONDS);
  return (
    <>
      <div class="toolbar">
        <p class="muted">A feed sends each change somewhere else, and catches up after an outage.</p>
        <div class="actions">
          <Button icon="plus" label="New S3 backup" run={() => askFeed('s3backup')} />
          <Button look="primary" icon="plus" label="New replica" run={() => askFeed('replication')} />
        </div>
      </div>
      <Await of={feeds}>
        {(all) => (
          <>
            {all.every(({ type }) => type === 'search') && (
              <div class="card">
                <Empty icon="feeds" title="No replica or backup yet">
                  Everything is stored on this cluster alone. Add a replica on another Skep, or a backup in any S3
                  bucket.
                </Empty>
              </div>
            )}
            {all.map((feed) => (
              <FeedCard key={feed.id} feed={feed} />
            ))}
          </>
        )}
      </Await>
    </>
  );
}
