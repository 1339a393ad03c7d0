import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AssetHashType, DockerImage } from 'aws-cdk-lib';
import { Code } from 'aws-cdk-lib/aws-lambda';
import { buildSync } from 'esbuild';

/** The files in functions/lambda/ that export a `handler`. */
export type Entry = 'api' | 'jobs' | 'sweep' | 'maintenance';

/** The checkout, whether this runs from source or from a bundle inside it. */
export function projectRoot(): string {
  for (let folder = dirname(fileURLToPath(import.meta.url)); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, 'functions', 'lambda'))) return folder;
  }
  throw new Error("Skep's constructs bundle its source, so they must run from inside its checkout.");
}

/** Lambda gives credentials in the environment, so the SDK never loads the providers that come after that one. */
const UNUSED_PROVIDERS = ['sso', 'ini', 'process', 'web-identity', 'http'].map(
  (name) => `@aws-sdk/credential-provider-${name}`,
);

/** Writes `index.js` into the folder, and returns the source files that went into it. */
export function bundle(entry: Entry, folder: string): string[] {
  const { metafile } = buildSync({
    absWorkingDir: projectRoot(),
    entryPoints: [`functions/lambda/${entry}.ts`],
    outfile: join(folder, 'index.js'),
    bundle: true,
    minify: true,
    // Stack traces stay readable, and the SDK tells errors apart by name.
    keepNames: true,
    platform: 'node',
    target: 'node20',
    format: 'cjs',
    // The SDK's ES modules shed the commands that are not used.
    mainFields: ['module', 'main'],
    external: [...UNUSED_PROVIDERS, '@smithy/credential-provider-imds'],
    metafile: true,
    logLevel: 'warning',
  });
  return Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
}

/** Options for an asset that `make` writes on this machine. The image is required by CDK, and never used. */
export const madeLocally = (what: string, make: (folder: string) => unknown) => ({
  assetHashType: AssetHashType.OUTPUT,
  bundling: {
    image: DockerImage.fromRegistry(`unused/${what}`),
    local: {
      tryBundle(folder: string): boolean {
        make(folder);
        return true;
      },
    },
  },
});

export const codeOf = (entry: Entry): Code =>
  Code.fromAsset(
    join(projectRoot(), 'functions', 'lambda'),
    madeLocally(entry, (folder) => bundle(entry, folder)),
  );
