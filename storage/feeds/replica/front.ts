import { childrenOf, contextKey } from '../../../shared/catalog/keys/contexts.ts';
import { objectsIn } from '../../../shared/catalog/keys/objects.ts';
import { firstRows } from '../../../shared/catalog/scan.ts';
import { ROOT, SYSTEM_DOMAIN, SYSTEM_TENANT } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { requireKnownFormat } from '../../../shared/formats.ts';
import { isUuid } from '../../../shared/ids.ts';
import { parseJson, validate } from '../../../shared/json.ts';
import type { Services } from '../../../shared/services.ts';
import { answer, type Exchange, requestBody } from '../../http/exchange.ts';
import type { Front } from '../../http/server.ts';
import type { StorageNode } from '../../node.ts';
import { admitAdministrator } from '../administrator.ts';
import { isUntouched } from '../state.ts';
import { acceptContext } from './accept-context.ts';
import { acceptNames } from './accept-names.ts';
import { MessageReader } from './message-reader.ts';
import { FORMAT_HEADER, MESSAGES, ORIGIN_HEADER, REPLICA_BASE, type Survey } from './protocol.ts';

const JSON_TYPE = 'application/json';

/** As a new cluster is: with nothing but its default domain, and nothing in that. */
async function isEmpty({ table }: Services): Promise<boolean> {
  const domains = await firstRows(table, childrenOf(SYSTEM_TENANT), 2);
  const domain = domains[0] && (await table.get(contextKey(domains[0].value)))?.value;
  if (domains.length > 1 || (domain && !isUntouched(domain))) return false;
  const partitions = [
    childrenOf(ROOT),
    objectsIn(SYSTEM_DOMAIN),
    ...(domain ? [childrenOf(domain.uuid), objectsIn(domain.uuid)] : []),
  ];
  for (const partition of partitions) if ((await firstRows<unknown>(table, partition, 1)).length > 0) return false;
  return true;
}

async function survey(services: Services, asked: { contexts: string[]; empty?: boolean }): Promise<Survey> {
  const { id, epoch, name } = services.cluster;
  const known: Survey['known'] = {};
  for (const row of await services.table.getMany(asked.contexts.map(contextKey))) {
    if (row) known[row.value.uuid] = { stamp: row.value.stamp, deleted: row.value.deleted?.state };
  }
  return { cluster: { id, epoch, name }, known, empty: asked.empty ? await isEmpty(services) : undefined };
}

type Operation = (node: StorageNode, message: unknown, reader: MessageReader, origin: string) => Promise<unknown>;

const WHAT = 'The message';
const OPERATIONS = new Map<string, Operation>([
  ['survey', ({ services }, message) => survey(services, validate(MESSAGES.survey, message, WHAT))],
  [
    'context',
    ({ services }, message, _, origin) => acceptContext(services, validate(MESSAGES.context, message, WHAT), origin),
  ],
  [
    'names',
    (node, message, reader, origin) => acceptNames(node, validate(MESSAGES.names, message, WHAT), reader, origin),
  ],
]);

async function serve(node: StorageNode, exchange: Exchange): Promise<void> {
  const { record, path } = exchange;
  record.traffic = 'feed';
  await admitAdministrator(node.services, record);
  const operation = record.method === 'POST' && OPERATIONS.get(path.slice(REPLICA_BASE.length));
  if (!operation) throw new SkepError('notFound', `There is no route ${record.method} ${path}.`);
  const [format = '', origin = ''] = [record.header(FORMAT_HEADER), record.header(ORIGIN_HEADER)];
  if (!/^\d+$/.test(format) || !isUuid(origin)) {
    throw new SkepError('badRequest', `These routes are for feeds, which send ${FORMAT_HEADER} and ${ORIGIN_HEADER}.`);
  }
  requireKnownFormat('replication', Number(format), 'The feed');
  const reader = new MessageReader(requestBody(exchange));
  try {
    const output = await operation(node, parseJson(await reader.message(), WHAT), reader, origin);
    answer(exchange, 200, { 'Content-Type': JSON_TYPE }, JSON.stringify({ output }));
  } finally {
    await reader.close();
  }
}

/** Adds to the SCSP port the routes through which another cluster feeds this one. */
export function withReplica(front: Front, node: StorageNode): Front {
  const isReplica = ({ path }: Exchange): boolean => path.startsWith(REPLICA_BASE);
  return {
    serve: (exchange) => (isReplica(exchange) ? serve(node, exchange) : front.serve(exchange)),
    refuse(exchange, error) {
      if (!isReplica(exchange)) return front.refuse(exchange, error);
      const { status, kind, message, detail } = error;
      answer(exchange, status, { ...detail.headers, 'Content-Type': JSON_TYPE }, JSON.stringify({ kind, message }));
    },
  };
}
