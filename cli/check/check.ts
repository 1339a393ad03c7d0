import type { Usage } from '../../shared/catalog/rows.ts';
import { SECOND } from '../../shared/clock.ts';
import { recount } from '../../shared/metering/recount.ts';
import { showNode } from '../../shared/nodes/status.ts';
import { loadTopology } from '../../shared/nodes/topology.ts';
import type { Services } from '../../shared/services.ts';
import { withCatalog } from '../open-services.ts';
import type { CheckFlags } from './command.ts';
import { checkPieces, type PieceFindings, type Trusted } from './pieces.ts';
import { checkReferences, readCatalog } from './references.ts';
import { type NewScratchMap, withScratch } from './scratch.ts';

/** On a running cluster, what a write in flight makes look wrong is right again at the next look. */
const LOOKS = 3;
const MAX_PRINTED = 100;

interface CheckReport extends PieceFindings {
  versions: number;
  blobs: number;
  queued: number;
  deadJobs: number;
  /** What the nodes say of their volumes. */
  problems: string[];
}

const usageText = ({ objects, bytes, stored }: Usage): string =>
  `${objects} objects, ${bytes} bytes and ${stored} stored`;

async function look(services: Services, trusted: Trusted, newMap: NewScratchMap): Promise<CheckReport> {
  const catalog = await readCatalog(services, newMap);
  const found = await checkPieces(services, catalog, trusted, newMap);
  const meters = (await recount(services)).disagreements.map(
    ({ what, counted, metered }) =>
      `The ${what} holds ${usageText(counted)}, and its meter says ${usageText(metered)}.`,
  );
  const topology = await loadTopology(services);
  const { versions, liveBlobs, queued, deadJobs } = catalog;
  // A volume that this catalog has never heard of may hold everything that it should have known.
  const foreign = topology.members.flatMap(({ refused }) =>
    refused.flatMap(({ foreign, problem }) => (foreign ? [problem] : [])),
  );
  const problems = topology.members.flatMap((member) => showNode(topology, member).problems);
  return {
    versions,
    blobs: liveBlobs,
    queued,
    deadJobs,
    problems: problems.filter((problem) => !foreign.includes(problem)),
    ...found,
    disagreements: [...foreign, ...checkReferences(catalog), ...found.disagreements, ...meters],
  };
}

async function lookUntilSure(services: Services, lookOnce: () => Promise<CheckReport>): Promise<CheckReport> {
  let report = await lookOnce();
  const running = (await loadTopology(services)).members.some(({ presence }) => presence === 'online');
  for (let looks = 1; running && report.disagreements.length > 0 && looks < LOOKS; looks++) {
    await services.clock.sleep(SECOND / 4);
    const next = await lookOnce();
    // The figures of a meter that is wrong move with every write, so they are no part of what must repeat.
    const subject = (text: string): string => text.replace(/ (holds|should have) \d+ .*/s, '');
    const before = new Set(report.disagreements.map(subject));
    report = { ...next, disagreements: next.disagreements.filter((text) => before.has(subject(text))) };
  }
  return report;
}

/** Compares the catalog, the volumes and the meters, and changes none. `room` is how many entries a map keeps in memory. */
export const checkCluster = (services: Services, quick = false, room?: number): Promise<CheckReport> =>
  withScratch((newMap) => {
    const trusted = quick ? 'all' : newMap<true>();
    return lookUntilSure(services, () => withScratch((forOneLook) => look(services, trusted, forOneLook), room));
  }, room);

function lines(
  { versions, blobs, pieces, bytes, disagreements, problems, ...report }: CheckReport,
  quick?: boolean,
): string[] {
  const notes: [number, string][] = [
    [report.queued, 'Changes and jobs still queued'],
    [report.deadJobs, 'Jobs that failed for good'],
    [report.orphans, 'Orphans awaiting collection'],
    [report.short, 'Blobs with less protection than they should have'],
  ];
  const more = disagreements.length - MAX_PRINTED;
  return [
    `${versions} versions, ${blobs} blobs, ${pieces} pieces, ${bytes} bytes stored${quick ? '' : ' and read'}.`,
    ...notes.flatMap(([count, what]) => (count > 0 ? [`${what}: ${count}.`] : [])),
    ...problems,
    ...disagreements.slice(0, MAX_PRINTED),
    ...(more > 0 ? [`There are ${more} more. --json lists all.`] : []),
    disagreements.length > 0
      ? `Disagreements: ${disagreements.length}.`
      : 'The catalog, the volumes and the meters agree.',
  ];
}

export async function runCheck(flags: CheckFlags): Promise<void> {
  const report = await withCatalog(flags, (services) => checkCluster(services, flags.quick));
  console.log(flags.json ? JSON.stringify(report, null, 2) : lines(report, flags.quick).join('\n'));
  process.exitCode = report.disagreements.length > 0 ? 1 : 0;
}
