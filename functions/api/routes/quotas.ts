import * as z from 'zod';
import type { Arguments } from '../../../shared/arguments.ts';
import { choiceOf } from '../../../shared/arguments.ts';
import { updateContext } from '../../../shared/catalog/contexts.ts';
import { readDocument, readDocumentText, stageDocument } from '../../../shared/catalog/documents.ts';
import { describe, type Scope } from '../../../shared/catalog/scope.ts';
import { SkepError } from '../../../shared/errors.ts';
import { isoTimeOrNull } from '../../../shared/iso-time.ts';
import { meterJob } from '../../../shared/jobs/metering.ts';
import { meterAt } from '../../../shared/metering/meters.ts';
import { emptySample } from '../../../shared/metering/sample.ts';
import { parseDuration, parseSize } from '../../../shared/quota/amounts.ts';
import {
  overrideAt,
  QUOTA_METRICS,
  QUOTA_STATES,
  QUOTAS,
  type Quota,
  type QuotaMetric,
  type QuotaState,
  type Quotas,
  stateOf,
  useOf,
} from '../../../shared/quota/quota.ts';
import { childInPath, noSuchChild } from '../locate.ts';
import { type Call, type Route, route, written } from '../route.ts';

const LEVELS = [
  { kind: 'tenant', above: 'root' },
  { kind: 'domain', above: 'tenant' },
  { kind: 'bucket', above: 'domain' },
] as const;

const OVERRIDE_STATES = Object.keys(QUOTA_STATES) as QuotaState[];
const LIMIT_STATES = OVERRIDE_STATES.filter((state) => state !== 'ok');

const STATE = z.enum(OVERRIDE_STATES);
const QUOTA = z.object({
  limit: z.int().nullable(),
  use: z.int(),
  state: STATE,
  statePastLimit: STATE.nullable(),
  exceededAt: z.string().nullable(),
  override: z.object({ state: STATE, deadline: z.string().nullable() }).nullable(),
});

function limitFrom(args: Arguments): Quota['limit'] {
  const limit = args.get('limit');
  if (limit === undefined) throw new SkepError('missingArgument', 'The argument limit is missing. Give a size.');
  return { bytes: parseSize('limit', limit), state: choiceOf('state', LIMIT_STATES, args.get('state')?.toLowerCase()) };
}

function overrideFrom(args: Arguments, now: number): Quota['override'] {
  const duration = args.get('duration');
  if (args.has('duration') === args.has('deadline')) {
    const kind = duration === undefined ? 'missingArgument' : 'badArgument';
    throw new SkepError(kind, 'Give one of the arguments duration and deadline.');
  }
  const until = duration === undefined ? args.time('deadline') : now + parseDuration('duration', duration);
  if (until <= now) throw new SkepError('badArgument', 'The argument deadline is in the past.');
  return { until, state: choiceOf('state', OVERRIDE_STATES, args.get('state')?.toLowerCase()) };
}

const PARTS = [
  {
    part: 'limit',
    parse: limitFrom,
    query: {
      limit: 'A size such as 250GB. Units are powers of 1,024.',
      state: 'What holds past the limit: `notify`, `nowrite`, `read` or `lock`.',
    },
  },
  {
    part: 'override',
    parse: overrideFrom,
    query: {
      duration: 'How long it lasts, such as 12h or 2d.',
      deadline: 'When it ends, in place of duration.',
      state: 'What holds until then: `ok`, `notify`, `nowrite`, `read` or `lock`.',
    },
  },
] as const;

async function childNamed({ services, scope }: Call, kind: string, name = ''): Promise<Scope> {
  const child = await childInPath(services, scope, name);
  if (!child) throw noSuchChild(kind, name);
  return child;
}

async function setQuota(call: Call, target: Scope, { part, parse, query }: (typeof PARTS)[number]): Promise<Response> {
  const { services, args, params } = call;
  const metric = choiceOf('metric', QUOTA_METRICS, params.metric?.toLowerCase());
  const given = args.entries.map(([name]) => name.toLowerCase()).filter((name) => name !== 'format');
  // No arguments clears it, so a misspelt one must not pass for none.
  const unknown = given.find((name) => !Object.hasOwn(query, name));
  if (unknown !== undefined) throw new SkepError('badArgument', `A quota's ${part} has no argument "${unknown}".`);
  if ((await call.request.text()).trim() !== '') {
    throw new SkepError('badRequest', `A quota's ${part} takes arguments in the query string, and no body.`);
  }
  const value = given.length > 0 ? parse(args, services.clock.now()) : undefined;
  await updateContext(services, target, async (context, batch) => {
    const quotas: Quotas = JSON.parse((await readDocumentText(services, context, QUOTAS.name)) ?? '{}');
    const quota: Quota = { ...quotas[metric], [part]: value };
    quotas[metric] = quota.limit || overrideAt(quota, services.clock.now()) ? quota : undefined;
    stageDocument(batch, context, QUOTAS.name, Object.values(quotas).some(Boolean) ? quotas : undefined);
    // Metering keeps the record of exceeded limits, and an empty entry makes it look.
    batch.schedule(meterJob, { entries: [{ path: target.path, sample: emptySample(0) }] });
  });
  return written(`${value ? 'Set' : 'Cleared'} the ${metric} ${part} of the ${describe(target.context)}.`);
}

async function showQuotas({ services, scope }: Call): Promise<Record<string, object>> {
  const quotas = await readDocument(services, scope.context, QUOTAS);
  const meter = (await services.table.get(meterAt(scope.path)))?.value;
  const now = services.clock.now();
  const show = (metric: QuotaMetric, quota: Quota = {}): z.infer<typeof QUOTA> => {
    const [use, override] = [useOf(meter, metric, now), overrideAt(quota, now)];
    return {
      limit: quota.limit?.bytes ?? null,
      use,
      state: stateOf(quota, use, now),
      statePastLimit: quota.limit?.state ?? null,
      exceededAt: isoTimeOrNull(quota.limit && use > quota.limit.bytes ? meter?.exceededAt?.[metric] : undefined),
      override: override ? { state: override.state, deadline: isoTimeOrNull(override.until) } : null,
    };
  };
  return Object.fromEntries(QUOTA_METRICS.map((metric) => [metric, show(metric, quotas?.[metric])]));
}

export const QUOTA_ROUTES: Route[] = LEVELS.flatMap(({ kind, above }) => [
  route({
    method: 'GET',
    under: kind,
    path: '/quota',
    summary: `The limit, use and state of each quota of a ${kind}`,
    action: 'GetQuota',
    answers: z.record(z.enum(QUOTA_METRICS), QUOTA),
    handle: showQuotas,
  }),
  // These hang under the level above, whose policy and owners alone decide: nobody lifts their own limit.
  ...PARTS.map((part) =>
    route({
      method: 'PUT',
      under: above,
      path: `/${kind}s/{${kind}}/quota/{metric}/${part.part}`,
      summary: `Set a ${kind}'s ${part.part} for storage, rawstorage or bandwidth, or with no arguments clear it`,
      action: 'PutQuota',
      query: part.query,
      status: 201,
      handle: async (call) => setQuota(call, await childNamed(call, kind, call.params[kind]), part),
    }),
  ),
]);
