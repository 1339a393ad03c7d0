import * as z from 'zod';
import { messageOf } from '../errors.ts';
import { PROTECTION_LIMITS } from '../limits.ts';
import { parseEncodingRule, parseReplicasRule, parseSizeRule } from '../nodes/policy-syntax.ts';
import { defineSetting, number, oneOf, yesNo } from './setting.ts';

/** Text that is kept as it was typed, once it parses. */
const policyText = (parse: (text: string) => unknown): z.ZodType<string> =>
  z.string().superRefine((text, context) => {
    try {
      parse(text);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
    }
  });

/** -1 picks the value automatically. */
const automaticOr = (min: number, max: number): z.ZodType<number> =>
  number(Number.MIN_SAFE_INTEGER).refine(
    (value) => value === -1 || (Number.isInteger(value) && value >= min && value <= max),
    `expected -1, or a whole number from ${min} to ${max}`,
  );

const readOnly = (name: string, value: number, reason: string): ReturnType<typeof defineSetting<number>> =>
  defineSetting(
    name,
    value,
    number(Number.MIN_SAFE_INTEGER).refine((given) => given === value, `it is read-only, because ${reason}`),
    `Read-only, because ${reason}.`,
  );

/** What `policy.replicas` becomes when a cluster of several nodes starts without it. */
export const CLUSTER_REPLICAS = 'min:2 max:16 default:2 anchored';

export const NODE_SETTINGS = {
  replicas: defineSetting(
    'policy.replicas',
    'min:1 max:16 default:1',
    policyText(parseReplicasRule),
    `The fewest, most and usual copies of an object. A cluster of several nodes starts with ${CLUSTER_REPLICAS}.`,
  ),
  encoding: defineSetting(
    'policy.eCEncoding',
    'unspecified anchored',
    policyText(parseEncodingRule),
    'The erasure coding of large objects: k:p, unspecified or disabled. With anchored, no domain or bucket has a say.',
  ),
  minStreamSize: defineSetting(
    'policy.ecMinStreamSize',
    '1MB anchored',
    policyText(parseSizeRule),
    'The size, in MB or GB, from which an object is erasure-coded. Parts and chunked writes are, at any size.',
  ),
  minParity: defineSetting(
    'ec.minParity',
    -1,
    automaticOr(1, 4),
    'The fewest parity segments of any encoding. -1 is one less than the fewest copies, and at least 1.',
  ),
  protectionLevel: defineSetting(
    'ec.protectionLevel',
    'node',
    oneOf('node', 'subcluster', 'volume'),
    'What an object must be able to lose for its write to succeed: a subcluster, a node or only a volume.',
  ),
  segmentSize: defineSetting(
    'ec.segmentSize',
    -1,
    automaticOr(PROTECTION_LIMITS.segmentBytes.min, PROTECTION_LIMITS.segmentBytes.max),
    'The most bytes in a segment, past which an object gets another set of segments. -1 is 200 MB.',
  ),
  conversionPercentage: defineSetting(
    'ec.conversionPercentage',
    0,
    number(0, 100),
    'The share of the objects whose form differs from policy that one policy pass converts. 0 converts none.',
  ),
  convertToPolicy: defineSetting(
    'ec.convertToPolicy',
    false,
    yesNo,
    'Whether conversion also takes erasure-coded objects to another encoding, or to whole copies.',
  ),
  maxManifests: readOnly('ec.maxManifests', 6, 'manifests are rows of the catalog'),
  consolidation: readOnly('ec.segmentConsolidationFrequency', 10, 'the parts of an upload are final as written'),
  restartSeconds: defineSetting(
    'node.restartSeconds',
    5,
    number(0),
    'Seconds after which skep up starts a node again that has died.',
  ),
  nodeLostSeconds: defineSetting(
    'health.nodeLostSeconds',
    300,
    number(0),
    'Seconds after which the copies on a silent node or a missing volume count as lost, and are made again.',
  ),
  scrubRate: defineSetting(
    'health.scrubMegabytesPerSecond',
    20,
    number(0),
    'How fast the scrub reads each volume. A small piece counts as a quarter of a megabyte. 0 stops the scrub.',
  ),
  scrubInterval: defineSetting(
    'health.scrubIntervalSeconds',
    604_800,
    number(1),
    'Seconds from the start of one scrub of every stored byte to the start of the next.',
  ),
  policyInterval: defineSetting(
    'health.policyIntervalSeconds',
    86_400,
    number(1),
    'Seconds between passes that bring every object in line with its policy and lifepoints. A change starts one too.',
  ),
  orphanInterval: defineSetting(
    'health.orphanIntervalSeconds',
    86_400,
    number(1),
    'Seconds between searches of a volume for pieces that nothing names. A node that starts again gets one too.',
  ),
  orphanGrace: defineSetting(
    'health.orphanGraceSeconds',
    600,
    number(0),
    'The age in seconds below which a piece is never taken for an orphan. An upload under way is safe at any age.',
  ),
};
