import type { VNode } from 'preact';
import { at, call, change, get } from '../api/http.ts';
import { count, duration } from '../format.ts';
import { Button } from '../ui/button.tsx';
import { PAGE_SIZE, pageOf, useLoad, usePages } from '../ui/load.ts';
import { Await, Card, Empty, Time } from '../ui/parts.tsx';
import { PagedTable, Table } from '../ui/table.tsx';

export interface Queues {
  queues: { name: string; ready: number; hidden: number; oldestSeconds: number; dead: number }[];
  outbox: { oldestSeconds: number };
}

interface DeadJob {
  id: string;
  type: string;
  failedAt: string;
  error: string;
}

interface Task {
  name: string;
  periodSeconds: number;
  lastRun: string | null;
  result: string | null;
}

const POLL_SECONDS = 5;

async function runTask(name: string): Promise<string> {
  const { result } = await call<Task>('POST', at([], 'maintenance', name));
  return `Ran ${name}: ${result}`;
}

export function Jobs(): VNode {
  const queues = useLoad(() => get<Queues>(at([], 'jobs')), [], POLL_SECONDS);
  const tasks = useLoad(() => get<Task[]>(at([], 'maintenance')), [], POLL_SECONDS);
  const dead = usePages(
    async (marker) => pageOf(await get<DeadJob[]>(at([], 'jobs', 'dead'), { marker, size: PAGE_SIZE }), ({ id }) => id),
    [],
    POLL_SECONDS,
  );
  return (
    <>
      <Card title="Queues" note="The background work that follows each change.">
        <Await of={queues}>
          {(loaded) => (
            <Table
              rows={loaded.queues}
              keyOf={({ name }) => name}
              columns={[
                { title: 'Queue', cell: ({ name }) => <strong>{name}</strong> },
                { title: 'Waiting', kind: 'number', cell: ({ ready }) => count(ready) },
                { title: 'Running or delayed', kind: 'number', cell: ({ hidden }) => count(hidden) },
                {
                  title: 'Longest wait',
                  kind: 'number',
                  cell: ({ oldestSeconds }) => (oldestSeconds >= 1 ? duration(oldestSeconds) : '–'),
                },
                { title: 'Failed', kind: 'number', cell: (queue) => count(queue.dead) },
              ]}
            />
          )}
        </Await>
      </Card>
      <Card title="Failed jobs">
        <PagedTable
          pages={dead}
          keyOf={({ id }) => id}
          empty={
            <Empty icon="check" title="No job has failed for good">
              One that keeps failing waits here, with its error, for you to retry it.
            </Empty>
          }
          columns={[
            { title: 'Job', cell: ({ type }) => <strong>{type}</strong> },
            { title: 'Error', cell: ({ error }) => error },
            { title: 'Failed', cell: ({ failedAt }) => <Time value={failedAt} /> },
            {
              title: 'Actions',
              kind: 'actions',
              cell: ({ id, type }) => (
                <Button label="Retry" subject={type} run={() => change('POST', at([], 'jobs', 'dead', id, 'retry'))} />
              ),
            },
          ]}
        />
      </Card>
      <Card title="Scheduled tasks">
        <Await of={tasks}>
          {(rows) => (
            <Table
              rows={rows}
              keyOf={({ name }) => name}
              columns={[
                { title: 'Task', cell: ({ name }) => <strong>{name}</strong> },
                { title: 'Every', cell: ({ periodSeconds }) => duration(periodSeconds) },
                { title: 'Last run', cell: ({ lastRun }) => <Time value={lastRun} /> },
                { title: 'Result', cell: ({ result }) => result ?? '–' },
                {
                  title: 'Actions',
                  kind: 'actions',
                  cell: ({ name }) => <Button label="Run now" subject={name} run={() => runTask(name)} />,
                },
              ]}
            />
          )}
        </Await>
      </Card>
    </>
  );
}
