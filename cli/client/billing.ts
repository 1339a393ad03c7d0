import { pathOf, type Row, segment } from './api.ts';
import type { ClientCommand } from './command.ts';
import { table } from './render.ts';

const METRIC = { '--metric <name>': 'storage (the default), rawstorage or bandwidth' };
const quotaPath = (place: string | undefined, metric = 'storage'): string =>
  `${pathOf(place, [1, 2, 3])}/quota/${segment(metric)}`;

export const QUOTA_COMMANDS: ClientCommand[] = [
  {
    usage: 'show <place>',
    description: 'Show limits, use and state',
    examples: ['acme'],
    run: (api, [place]) => api('GET', `${pathOf(place, [1, 2, 3])}/quota`),
    show: (quotas: Record<string, Row>) =>
      table(
        Object.entries(quotas).map(([metric, quota]) => ({ metric, ...quota })),
        ['metric', 'use', 'limit', 'state', 'statePastLimit', 'override'],
      ),
  },
  {
    usage: 'set <place> <size>',
    description: 'Set a limit',
    examples: ['acme 250GB', 'acme 2TB --metric bandwidth --state notify'],
    options: { ...METRIC, '--state <state>': 'what holds past it: notify, nowrite (the default), read or lock' },
    run: (api, [place, limit], { metric, state = 'nowrite' }) =>
      api('PUT', `${quotaPath(place, metric)}/limit`, { query: { limit, state } }),
  },
  {
    usage: 'override <place> <duration>',
    description: 'Hold another state for a while',
    examples: ['acme 2d'],
    options: { ...METRIC, '--state <state>': 'ok (the default), notify, nowrite, read or lock' },
    run: (api, [place, duration], { metric, state = 'ok' }) =>
      api('PUT', `${quotaPath(place, metric)}/override`, { query: { duration, state } }),
  },
  {
    usage: 'clear <place>',
    description: 'Remove a limit, or its override',
    examples: ['acme', 'acme --override'],
    options: { ...METRIC, '--override': 'end the override, and keep the limit' },
    run: (api, [place], { metric, override }) =>
      api('PUT', `${quotaPath(place, metric)}/${override ? 'override' : 'limit'}`),
  },
];

export const USAGE_COMMAND: ClientCommand = {
  usage: 'usage [place]',
  description: 'Show what is stored now, or usage over a range',
  examples: [
    '--children',
    'acme --metric bytesOut --from 2026-11-01T00:00Z --to 2026-12-01T00:00Z --group-by day --csv',
  ],
  options: {
    '--metric <name>': 'bytesSize (the default), bytesStored, objectsStored, bytesIn, bytesOut or opCount',
    '--from <time>': 'the start of the range',
    '--to <time>': 'its end, which is not included (default: now)',
    '--group-by <step>': 'hour or day',
    '--children': 'a row for each tenant, domain or bucket inside',
    '--csv': 'print CSV',
  },
  run(api, [place], { metric = 'bytesSize', from, to, groupBy, children, csv }) {
    if (!from && (to || groupBy)) throw new Error('--to and --group-by need --from.');
    const path = `${pathOf(place)}/meter/usage/${segment(metric)}${from ? '' : '/current'}${children ? '/children' : ''}`;
    return api('GET', path, {
      query: { from, to: to ?? (from && new Date().toISOString()), groupBy, format: csv && 'csv' },
    });
  },
};
