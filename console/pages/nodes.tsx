import type { VNode } from 'preact';
import { get, storage } from '../api/http.ts';
import { bytes, capitalised, plural, sum } from '../format.ts';
import { Button } from '../ui/button.tsx';
import { show } from '../ui/dialog.tsx';
import type { Loaded } from '../ui/load.ts';
import { Await, Badge, Card, Meter, Named, Notice, Time, type Tone } from '../ui/parts.tsx';
import { Table } from '../ui/table.tsx';

interface Space {
  id: string;
  status: 'online' | 'offline' | 'lost';
  capacityBytes?: number;
  freeBytes?: number;
}

interface ClusterNode extends Space {
  lastSeen: string;
  upSince: string;
  problems: string[];
  volumes: (Space & { path: string; state: string })[];
}

interface Cluster {
  nodes: ClusterNode[];
  health: { status: 'ok' | 'degraded'; problems: string[] };
}

const TONES: Record<Space['status'], Tone> = { online: 'good', offline: 'warn', lost: 'bad' };

export async function readNodes(): Promise<Cluster> {
  const [{ _embedded }, health] = await Promise.all([
    get<{ _embedded: { nodes: ClusterNode[] } }>(storage('nodes')),
    get<Cluster['health']>(storage('health')),
  ]);
  return { nodes: _embedded.nodes, health };
}

export function capacityOf(nodes: ClusterNode[]): { capacity: number; free: number } {
  const online = nodes.filter(({ status }) => status === 'online');
  return {
    capacity: sum(online.map((node) => node.capacityBytes ?? 0)),
    free: sum(online.map((node) => node.freeBytes ?? 0)),
  };
}

const Status = ({ status }: Space): VNode => <Badge tone={TONES[status]}>{capitalised(status)}</Badge>;

const Room = ({ id, capacityBytes = 0, freeBytes = 0 }: Space): VNode =>
  capacityBytes === 0 ? (
    <span class="muted">unknown</span>
  ) : (
    <span class="gauge">
      <Meter label={`Space in use on ${id}`} value={capacityBytes - freeBytes} max={capacityBytes} />
      {bytes(freeBytes)} free
    </span>
  );

const showVolumes = ({ id, problems, volumes }: ClusterNode): void =>
  show(
    `Volumes of ${id}`,
    <>
      {problems.map((problem) => (
        <Notice key={problem} tone="warn">
          {problem}
        </Notice>
      ))}
      {volumes.map((volume) => (
        <div key={volume.id} class="stack">
          <code>{volume.path}</code>
          <div class="actions start">
            <Status {...volume} />
            {volume.state !== 'active' && <Badge tone="plain">{capitalised(volume.state)}</Badge>}
            <Room {...volume} />
          </div>
        </div>
      ))}
      <p class="muted small">
        To drain or replace a volume, use <code>skep volume</code>.
      </p>
    </>,
  );

export function Nodes({ cluster }: { cluster: Loaded<Cluster> }): VNode {
  const status = cluster.data?.health.status;
  return (
    <Card
      title="Nodes"
      note={cluster.data?.nodes.length === 1 && 'With one node there is one copy of each object.'}
      actions={status && (status === 'ok' ? <Badge tone="good">Healthy</Badge> : <Badge tone="warn">Degraded</Badge>)}
    >
      <Await of={cluster}>
        {({ nodes }) => (
          <Table
            rows={nodes}
            keyOf={({ id }) => id}
            columns={[
              { title: 'Node', cell: ({ id }) => <Named icon="cluster">{id}</Named> },
              { title: 'Status', cell: (node) => <Status {...node} /> },
              {
                title: 'Since',
                cell: (node) => <Time value={node.status === 'online' ? node.upSince : node.lastSeen} />,
              },
              { title: 'Space', cell: (node) => <Room {...node} /> },
              {
                title: 'Volumes',
                kind: 'actions',
                cell: (node) => (
                  <Button
                    label={plural(node.volumes.length, 'volume')}
                    subject={`of ${node.id}`}
                    icon={node.problems.length > 0 ? 'alert' : undefined}
                    run={() => showVolumes(node)}
                  />
                ),
              },
            ]}
          />
        )}
      </Await>
    </Card>
  );
}
