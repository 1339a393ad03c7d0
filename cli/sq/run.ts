import { S3Client } from '@aws-sdk/client-s3';
import { messageOf } from '../../shared/errors.ts';
import { parseClause } from './clause.ts';
import { readItems } from './input.ts';
import { asJson, asLine, print } from './output.ts';
import type { Items, Run, Stage } from './pipeline.ts';
import { ClauseError } from './tokens.ts';

export interface SqOptions {
  endpoint?: string;
  profile?: string;
  region?: string;
  jobs: number;
  out?: string;
  json?: boolean;
}

const PROGRESS_MILLISECONDS = 250;
const ERASE_LINE = '\r\x1b[K';

async function connect({ endpoint, profile, region, jobs }: SqOptions, stages: number): Promise<S3Client> {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const agent = { keepAlive: true, maxSockets: jobs * stages };
  const configured = region ?? (await new S3Client({ profile }).config.region().catch(() => 'us-east-1'));
  return new S3Client({
    endpoint,
    profile,
    region: configured,
    forcePathStyle: true,
    // Older servers take neither checksum trailers nor the chunked bodies that carry them.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    requestHandler: { httpAgent: agent, httpsAgent: agent, connectionTimeout: 10_000 },
  });
}

function stagesOf(clause: string): Stage[] {
  try {
    return parseClause(clause);
  } catch (error) {
    throw error instanceof ClauseError ? new Error(error.show(clause)) : error;
  }
}

/** A HEAD's refusal has no body, so its status is all there is to tell. */
function reasonOf(error: unknown): string {
  const status = (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
  return status && error instanceof Error
    ? `${status} ${error.name}${/^Unknown/.test(error.message) ? '' : `: ${error.message}`}`
    : messageOf(error);
}

/** Runs a clause, and returns the exit status. */
export async function runClause(clause: string, options: SqOptions): Promise<number> {
  const stages = stagesOf(clause);
  const starts = stages[0]?.starts;
  if (!starts && process.stdin.isTTY) {
    throw new Error(
      'The first verb has nothing to work on. Give it a bucket and key, start with ls, or pipe items in.',
    );
  }
  const onlyCounts = stages.at(-1)?.counts ?? false;
  const printsItems = !onlyCounts && (options.out !== undefined || !stages.some((stage) => stage.writesContent));
  const showsProgress = process.stderr.isTTY && (onlyCounts || !process.stdout.isTTY);
  let [done, failed] = [0, 0];
  const run: Run = {
    s3: await connect(options, stages.length),
    jobs: options.jobs,
    out: options.out,
    onlyCounts,
    counters: [],
    fail(item, error) {
      failed++;
      process.stderr.write(`${showsProgress ? ERASE_LINE : ''}sq: ${asLine(item) || 'buckets'}: ${reasonOf(error)}\n`);
    },
  };
  const progress = showsProgress
    ? setInterval(() => process.stderr.write(`${ERASE_LINE}${done} done, ${failed} failed`), PROGRESS_MILLISECONDS)
    : undefined;
  try {
    const items = stages.reduce<Items>(
      (incoming, stage) => stage.flow(incoming, run),
      starts ? [{}] : readItems(process.stdin),
    );
    for await (const item of items) {
      done++;
      if (printsItems) await print(`${options.json ? asJson(item) : asLine(item)}\n`);
    }
  } finally {
    clearInterval(progress);
    if (showsProgress) process.stderr.write(ERASE_LINE);
    run.s3.destroy();
  }
  // After content, the counts would read as more content.
  const counts = printsItems || onlyCounts ? process.stdout : process.stderr;
  for (const counter of run.counters)
    counts.write(`${options.json ? JSON.stringify(counter) : `${counter.label}: ${counter.count}`}\n`);
  return failed > 0 ? 1 : 0;
}
