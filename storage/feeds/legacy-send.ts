import { hash } from 'node:crypto';
import type { Version } from '../../shared/catalog/rows.ts';
import { messageOf, SkepError } from '../../shared/errors.ts';
import { fromWire } from '../../shared/headers.ts';
import { digestVerifier } from '../../shared/identity/digest.ts';
import { randomHex } from '../../shared/ids.ts';
import type { ScspRequest } from '../scsp/request.ts';
import { basicLogin, type Login, RemoteRefusal, ReplicaClient } from './replication/client.ts';
import { ContextPush, NameConflict } from './replication/push-contexts.ts';
import { parcelOf } from './replication/push-names.ts';
import { pushOffers } from './replication/push-offers.ts';
import { createSlots } from './slots.ts';
import { chainReader } from './state.ts';

interface Remote {
  cluster: string;
  client: ReplicaClient;
}

const md5 = (text: string): string => hash('md5', text);

/** Proves the administrator's password without holding it. */
function digestLogin(user: string, verifier: string): Login {
  let count = 0;
  return (uri, challenge) => {
    if (challenge === undefined) return undefined;
    const field = (name: string): string => new RegExp(`\\b${name}="([^"\\\\]*)"`).exec(challenge)?.[1] ?? '';
    const [nonce, nc, cnonce] = [field('nonce'), (++count).toString(16).padStart(8, '0'), randomHex(32)];
    const response = md5([verifier, nonce, nc, cnonce, 'auth', md5(`POST:${uri}`)].join(':'));
    const quoted = { username: user, realm: field('realm'), nonce, uri, cnonce, response, opaque: field('opaque') };
    const fields = Object.entries(quoted).map(([name, value]) => `${name}="${value.replace(/["\\]/g, '\\$&')}"`);
    return `Digest ${fields.join(', ')}, qop=auth, nc=${nc}, algorithm=MD5`;
  };
}

async function loginOf({ services, record }: ScspRequest): Promise<Login> {
  const given = record.header('castor-system-auth');
  if (given?.includes(':')) return basicLogin(fromWire(given));
  if (given !== undefined) throw new SkepError('badRequest', 'Castor-System-Auth takes user:password.');
  const user = record.caller?.name ?? '';
  const verifier = await digestVerifier(services, user);
  if (verifier) return digestLogin(user, verifier);
  throw new SkepError(
    'badRequest',
    `Add Castor-System-Auth: "${user}" is no local user, so cannot log in to the target by Digest.`,
  );
}

/** The cluster that a SEND without feed arguments is for. */
export async function remoteOf(request: ScspRequest): Promise<Remote> {
  const { record, services } = request;
  const [cluster, target] = [record.header('castor-system-cluster'), record.header('castor-system-target')];
  if (!cluster || !target) {
    const missing = cluster ? 'Castor-System-Target' : 'Castor-System-Cluster';
    throw new SkepError('badRequest', `SEND needs the argument feedid or feedtype, or else the header ${missing}.`);
  }
  const url = (/^https?:\/\//i.test(target) ? target : `http://${target}`).replace(/\/$/, '');
  if (!/^\w+:\/\/[^/?#@\s]+$/.test(url) || !URL.canParse(url)) {
    throw new SkepError('badRequest', 'Castor-System-Target takes host:port, or https://host:port.');
  }
  return { cluster, client: new ReplicaClient(url, await loginOf(request), services.cluster.id) };
}

const returned = (status: number, reason?: string): string =>
  `${reason ? `${reason}\n` : ''}Remote cluster returned: ${status}\n`;

/** Copies one version, with the contexts that it is in. Gives the text that the answer ends with. */
export async function sendToRemote(
  { node, services, scope }: ScspRequest,
  { cluster, client }: Remote,
  name: string,
  version: Version,
): Promise<string> {
  const container = scope.context.uuid;
  try {
    const chain = await chainReader(services)(container);
    const survey = await client.survey(chain.map(({ uuid }) => uuid));
    if (survey.cluster.name.toLowerCase() !== cluster.toLowerCase()) {
      return `Nothing was sent: the cluster at ${client.url} is "${survey.cluster.name}", and Castor-System-Cluster names "${cluster}".\n`;
    }
    const refusal = await new ContextPush(services, client, survey, { propagateDeletes: true }).chain(chain);
    if (refusal) return returned(412, refusal);
    const link = { client, slots: createSlots(1), verify: false };
    const [answer] = await Promise.all(pushOffers(link, [parcelOf(node, { container, name }, [version])]));
    return answer?.error ? returned(412, answer.error) : returned(answer?.changed ? 201 : 409);
  } catch (error) {
    if (error instanceof NameConflict) return returned(412, error.message);
    return error instanceof RemoteRefusal
      ? returned(error.remoteStatus, error.message)
      : `Nothing was sent. ${messageOf(error)}\n`;
  }
}
