import { inBatches } from '../batches.ts';
import { Batch } from '../catalog/batch.ts';
import { trafficReceipts } from '../catalog/keys/metering.ts';
import { SYSTEM_TENANT } from '../catalog/scope.ts';
import { SECOND } from '../clock.ts';
import { keyIn } from '../engines/table.ts';
import { newUuid } from '../ids.ts';
import { mergeEntries, meterJob } from '../jobs/metering.ts';
import { type Stoppable, startLoop } from '../loop.ts';
import type { RequestObserver, RequestRecord } from '../request-record.ts';
import type { Services } from '../services.ts';
import { METERING_SETTINGS } from '../settings/metering.ts';
import { readSetting } from '../settings/store.ts';
import { UnderWay } from '../under-way.ts';
import type { Entry } from './rows.ts';
import { emptySample, START, TRAFFIC_METRICS } from './sample.ts';
import { minuteOf } from './tiers.ts';

/** As many buckets as metering applies in one commit. */
const ENTRIES_PER_JOB = 40;
const JOBS_PER_COMMIT = 50;
/** What waits for a catalog that is down. Past this, the oldest counts are lost. */
const MAX_BACKLOG = 200_000;
/** Where a request that names no existing domain is counted. */
const NOWHERE = [SYSTEM_TENANT];

export interface TrafficMeter extends Stoppable {
  /** Hears of a request as it begins, so that a long transfer is counted while it runs. */
  began: RequestObserver;
  /** Hears of a request that has ended. */
  observe: RequestObserver;
  /** Hands what has been counted to metering. It happens every second, and at `stop`. */
  flush(): Promise<void>;
}

/** Commits entries as jobs, each once, even if a commit that reported failure had in fact happened. */
function createSender(services: Services): { send(entries: Entry[]): Promise<void>; close(): Promise<void> } {
  const { table, clock, log } = services;
  const receipt = keyIn(trafficReceipts, newUuid());
  let backlog: Entry[] = [];
  let unclear: Entry[] = [];
  let flush = 0;
  return {
    async send(entries) {
      backlog = mergeEntries([...backlog, ...entries]);
      if (backlog.length > MAX_BACKLOG) {
        log.error({ entries: backlog.splice(0, backlog.length - MAX_BACKLOG).length }, 'Traffic counts were lost');
      }
      if (unclear.length > 0 && (await table.get(receipt))?.value.flush !== flush) backlog.push(...unclear);
      unclear = [];
      if (backlog.length > 0 && !(await readSetting(services, METERING_SETTINGS.enabled))) backlog = [];
      while (backlog.length > 0) {
        unclear = backlog.splice(0, ENTRIES_PER_JOB * JOBS_PER_COMMIT);
        const batch = new Batch(services).put(receipt, { flush: ++flush, at: clock.now() });
        for (const entries of inBatches(unclear, ENTRIES_PER_JOB)) batch.schedule(meterJob, { entries });
        await batch.commit();
        unclear = [];
      }
    },
    close: () => table.commit(flush > 0 ? [{ op: 'remove', key: receipt }] : []),
  };
}

/** Counts the requests of this process, and their body bytes, in memory. */
export function startTrafficMeter(services: Services): TrafficMeter {
  const sender = createSender(services);
  const running = new UnderWay<RequestRecord>();
  const open = new Map<string | undefined, Entry>();
  const entries: Entry[] = [];

  function count(record: RequestRecord, requests: number): void {
    if (record.traffic !== 'data' || (record.port !== 'scsp' && record.port !== 's3')) return;
    const path = record.scope?.path.length ? record.scope.path : NOWHERE;
    const minute = minuteOf(services.clock.now());
    let entry = open.get(path.at(-1));
    if (entry?.sample[START] !== minute) {
      entry = { path, sample: emptySample(minute) };
      open.set(path.at(-1), entry);
      entries.push(entry);
    }
    const { counted } = record;
    entry.sample[TRAFFIC_METRICS.bytesIn] += record.bytesIn - (counted?.bytesIn ?? 0);
    entry.sample[TRAFFIC_METRICS.bytesOut] += record.bytesOut - (counted?.bytesOut ?? 0);
    entry.sample[TRAFFIC_METRICS.opCount] += requests;
  }

  function send(): Promise<void> {
    for (const record of running.all()) {
      const { scope, bytesIn, bytesOut, counted } = record;
      if (!scope || !counted || (bytesIn === counted.bytesIn && bytesOut === counted.bytesOut)) continue;
      count(record, 0);
      Object.assign(counted, { bytesIn, bytesOut });
    }
    open.clear();
    return sender.send(entries.splice(0));
  }

  let last: Promise<void> = Promise.resolve();
  const flush = (): Promise<void> => {
    last = last.then(send, send);
    return last;
  };
  const loop = startLoop(services, 'The flush of traffic counts', SECOND, flush);
  return {
    began(record) {
      record.counted = { place: running.add(record), bytesIn: 0, bytesOut: 0 };
    },
    observe(record) {
      count(record, 1);
      if (record.counted) running.remove(record.counted.place);
    },
    flush,
    async stop() {
      await loop.stop();
      await flush()
        .then(sender.close)
        .catch((err: unknown) => services.log.error({ err }, 'The last traffic counts may have been lost'));
    },
  };
}
