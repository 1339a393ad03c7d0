// These pages are made from the code. `npm run docs` writes them again.
import { expect, test } from 'vitest';
import { createProgram } from '../../cli/program.ts';
import { fullPath } from '../../functions/api/route.ts';
import { ROUTES } from '../../functions/api/routes.ts';
import { SETTINGS } from '../../shared/settings/table.ts';

const GENERATED = '<!-- Made from the code by `npm run docs`. -->';
const row = (cells) => `| ${cells.map((cell) => String(cell).replaceAll('|', '\\|')).join(' | ')} |`;
const table = (titles, rows) => [row(titles), `|${'---|'.repeat(titles.length)}`, ...rows.map(row)].join('\n');
const page = (...parts) => `${[GENERATED, ...parts].join('\n\n')}\n`;

test('the manual lists every setting', async () => {
  const rows = SETTINGS.map(({ name, default: value, meaning }) => [
    `\`${name}\``,
    `\`${JSON.stringify(value)}\``,
    meaning,
  ]);
  const how =
    'Change one with `skep up --set KEY=VALUE`, `skep settings set KEY VALUE` or the console. It is kept in the catalog,\nand holds on every node within a second.';
  await expect(page('# Settings', how, table(['Setting', 'Default', 'Meaning'], rows))).toMatchFileSnapshot(
    '../../docs/settings.md',
  );
});

test('the manual lists every route', async () => {
  const sections = ['root', 'tenant', 'domain', 'bucket', 'storage'].flatMap((under) => {
    const rows = ROUTES.filter((route) => route.under === under).map((route) => [
      `\`${route.method} ${route.path || '/'}\``,
      route.action,
      route.summary +
        (route.query
          ? ` (${Object.keys(route.query)
              .map((name) => `\`${name}\``)
              .join(', ')})`
          : ''),
    ]);
    return [`## \`${fullPath({ under, path: '' })}\``, table(['Route', 'Action', 'Does (arguments)'], rows)];
  });
  const how =
    '[The management API](management-api.md) explains logins, bodies and errors. `GET /_admin/manage/openapi.json` has every\nschema. `Administer` is for the administrators of the cluster.';
  await expect(page('# Routes', how, ...sections)).toMatchFileSnapshot('../../docs/routes.md');
});

test('the manual lists every command', async () => {
  const leaves = (command, path) => {
    const help = command.createHelp();
    const inner = help.visibleCommands(command).filter((child) => child.name() !== 'help');
    if (inner.length > 0) return inner.flatMap((child) => leaves(child, `${path} ${child.name()}`));
    const flags = help.visibleOptions(command).filter(({ long }) => long !== '--help' && long !== '--json');
    const lines = flags.map((option) => `- \`${option.flags}\`: ${help.optionDescription(option)}`);
    const usage = `${path} ${command.usage().replace('[options]', '').trim()}`.trim();
    return [`### \`${usage}\``, `${command.description()}.`, ...(lines.length > 0 ? [lines.join('\n')] : [])];
  };
  const how =
    'Each has examples under `--help`. Those that manage a running cluster print tables, or JSON with `--json`, and use\n`skep login` or the variables `SKEP_URL`, `SKEP_USER` and `SKEP_PASSWORD`. A place is `/` (the cluster), `tenant`,\n`tenant/domain` or `tenant/domain/bucket`; domains of no tenant are under `_system`.';
  await expect(page('# Commands', how, ...leaves(createProgram(), 'skep'))).toMatchFileSnapshot(
    '../../docs/commands.md',
  );
});
