import * as z from 'zod';
import { checkContextName } from '../shared/catalog/names.ts';

/** A list in cdk.json, or text between commas after `-c`. */
const list = <T extends z.ZodType>(item: T) =>
  z.preprocess(
    (value) => (typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : (value ?? [])),
    z.array(item),
  );

const network = z.cidrv4('Give an IPv4 block such as 203.0.113.0/24');

const hardware = {
  image: z.string().regex(/^ami-([0-9a-f]{8}|[0-9a-f]{17})$/, 'Give the id of an Amazon Linux 2023 image'),
  instanceType: z.string().regex(/^[a-z0-9-]+\.[a-z0-9-]+$/, 'Give an instance type such as m7g.large'),
  volumes: z.coerce.number().int().min(1).max(20),
  volumeGiB: z.coerce.number().int().min(125).max(16_384),
  volumeType: z.enum(['gp3', 'st1', 'sc1']),
};

const node = z.preprocess(
  (value) => (typeof value === 'string' ? { id: value } : value),
  z
    .strictObject(hardware)
    .partial()
    .extend({ id: z.string().regex(/^[a-z][a-z0-9-]*-[1-9]\d{0,3}$/, 'Name each node, such as node-1,node-2,node-3') }),
);

const OPTIONS = z.strictObject({
  // SQS allows 80 characters, with the prefix and "-metering-dead".
  name: z.string().max(50).default('skep'),
  alarmEmail: z.email().optional(),
  apiClients: list(z.union([network, z.cidrv6()], 'Give a block such as 203.0.113.0/24')),
  vpcId: z
    .string()
    .regex(/^vpc-[0-9a-f]+$/)
    .optional(),
  subnets: list(z.string().regex(/^subnet-[0-9a-f]+@[a-z0-9-]+$/, 'Write each as subnet-0123@us-east-1a')),
  nodes: list(node),
  image: hardware.image.optional(),
  instanceType: hardware.instanceType.default('m7g.large'),
  volumes: hardware.volumes.default(2),
  volumeGiB: hardware.volumeGiB.default(500),
  volumeType: hardware.volumeType.default('gp3'),
  dataClients: list(network),
  adminClients: list(network),
  externalNetworks: list(network),
  externalPrincipal: z
    .string()
    .regex(
      /^arn:[a-z-]+:(iam::\d{12}:|rolesanywhere:[a-z0-9-]+:\d{12}:trust-anchor\/).+/,
      'Give the ARN of an IAM role or user, or of a Roles Anywhere trust anchor',
    )
    .optional(),
});

export type Options = z.infer<typeof OPTIONS>;

/** Each says what is wrong with options that are well-formed one by one. */
const CONFLICTS: [(options: Options) => boolean, string][] = [
  [({ vpcId, subnets }) => !vpcId !== (subnets.length === 0), 'Give vpcId and subnets together.'],
  [({ nodes }) => new Set(nodes.map(({ id }) => id)).size < nodes.length, 'nodes names a node twice.'],
  [
    ({ nodes, image }) => !image && nodes.some((one) => !one.image),
    'nodes needs image: the id of an Amazon Linux 2023 image. "The latest" would replace every node at once when it changed.',
  ],
  [
    ({ nodes, dataClients, adminClients }) => nodes.length === 0 && dataClients.length + adminClients.length > 0,
    'dataClients and adminClients open the load balancer, and there is none without nodes.',
  ],
  [
    ({ externalNetworks, externalPrincipal }) => !externalPrincipal !== (externalNetworks.length === 0),
    'Give externalNetworks and externalPrincipal together.',
  ],
  [
    ({ externalNetworks, vpcId }) => externalNetworks.length > 0 && !vpcId,
    'Handlers must reach the nodes in externalNetworks. Give vpcId and subnets that have a route to them.',
  ],
];

/** The keys that CDK itself keeps in the context, such as feature flags. */
const CDK_KEY = /[@:-]/;

/** Reads the stack's options from CDK's context. A key that is not known is refused, as it may be a typing mistake. */
export function readOptions(context: Record<string, unknown>): Options {
  const parsed = OPTIONS.safeParse(Object.fromEntries(Object.entries(context).filter(([key]) => !CDK_KEY.test(key))));
  if (!parsed.success) {
    const known = Object.keys(OPTIONS.shape).join(', ');
    throw new Error(`The stack's options are not valid.\n${z.prettifyError(parsed.error)}\nThe options are: ${known}.`);
  }
  checkContextName('domain', parsed.data.name);
  const conflict = CONFLICTS.find(([holds]) => holds(parsed.data));
  if (conflict) throw new Error(conflict[1]);
  return parsed.data;
}
