// Runs infra/app.ts for the CDK command. Node 20 does not run TypeScript, so it is bundled first.
import { spawnSync } from 'node:child_process';
import { buildSync } from 'esbuild';

const { outputFiles } = buildSync({
  entryPoints: ['infra/app.ts'],
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  write: false,
});
const { status } = spawnSync(process.execPath, ['--input-type=module'], {
  input: outputFiles[0].text,
  stdio: ['pipe', 'inherit', 'inherit'],
});
process.exit(status ?? 1);
