import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { openLmdbTable } from '../shared/engines/lmdb-table.ts';
import { readMembers } from '../shared/nodes/members.ts';
import { openFuzzer } from '../test/support/fuzzer.ts';
import { succeeded } from '../test/support/ledger.ts';
import { scrape } from '../test/support/metrics.ts';
import { SAMPLES } from '../test/support/request-samples.ts';
import { eventually, startSkep } from '../test/support/skep.ts';
import { openWire, requestBytes } from '../test/support/wire.ts';

const MIB = 1024 * 1024;
const LARGE = '/fuzz/large';
const WIDTH = 4;
const STAGES = 5;
/** The share of the malformed requests that are broken as HTTP. */
const GARBLED = 0.1;
/** Clients that stall or hang up mostly wait, so many run at once. */
const RUDE_WIDTH = 48;
const ALLOWED_GROWTH = { heap: 16, buffers: 16, files: 4 };

async function peerUrlOf({ data }) {
  const table = openLmdbTable(join(data, 'catalog.mdb'));
  const [{ peerUrl }] = await readMembers(table);
  await table.close();
  return peerUrl;
}

/** The longest download and an upload that each port offers. */
function transfersOn(port, { bearer, signed }) {
  const send =
    port === 's3' ? signed : (method, path, more) => requestBytes(method, path, { headers: bearer, ...more });
  const [download, upload] = {
    scsp: [LARGE, 'POST /fuzz/unfinished'],
    s3: [LARGE, 'PUT /fuzz/unfinished'],
    admin: ['/_admin/manage/openapi.json', 'PUT /_admin/manage/etc/unfinished.json'],
    metrics: ['/metrics', 'POST /metrics'],
    peer: ['/pieces/a/b', 'POST /calls/unfinished'],
  }[port];
  return { download: send('GET', download), upload: send(...upload.split(' '), { body: Buffer.alloc(400_000, ' ') }) };
}

const firstBytes = ({ socket, closed }) =>
  Promise.race([closed, new Promise((resolve) => socket.once('data', resolve))]);

async function trickle({ socket }, bytes) {
  for (const byte of bytes) await setTimeout(10, socket.write(Buffer.of(byte)));
}

/** Each leaves its connection in the middle of something. */
const RUDE_CLIENTS = [
  (wire, { download }) => trickle(wire, download.subarray(0, 10)),
  (wire, { upload }) => wire.socket.write(upload.subarray(0, 300_000)) || trickle(wire, Buffer.from('          ')),
  (wire, { download }) => wire.socket.write(download) && firstBytes(wire),
  (wire, { download }) => wire.socket.pause().write(download) && setTimeout(100),
  (wire, { download }) => wire.socket.write(Buffer.concat([download, download, download])) && firstBytes(wire),
];

/** The collector makes memory a sawtooth, so the least of several readings is what is compared. */
async function floorOf(skep, readings) {
  const floor = { heap: Infinity, buffers: Infinity, files: Infinity };
  for (const series of [...readings, await scrape(skep.run.metrics)]) {
    floor.heap = Math.min(floor.heap, Math.round(series.skep_heap_used_bytes / MIB));
    floor.buffers = Math.min(floor.buffers, Math.round(series.skep_buffer_bytes / MIB));
    floor.files = Math.min(floor.files, series.process_open_fds);
  }
  return floor;
}

/** Sends one port `count` requests that it refuses, and `rudeCount` that never end. Those that it serves are not counted. */
async function assail(fuzzer, port, url, [count, rudeCount], tally) {
  const note = ({ request, status }) => {
    if (status === 500) throw new Error(`The ${port} port answered 500 to:\n${`${request}`.slice(0, 2000)}`);
    return status;
  };
  const repeat = async (kind, goal, width, send) => {
    const until = tally[kind] + goal;
    const work = async () => {
      for (let turn = 0; tally[kind] < until; turn++) {
        if (turn > goal) throw new Error(`The ${port} port has stopped refusing what is malformed.`);
        const sent = await send(turn);
        tally[kind] += sent;
      }
    };
    await Promise.all(Array.from({ length: width }, work));
  };
  const transfers = transfersOn(port, fuzzer);
  let rude = 0;
  await Promise.all([
    repeat('stalled or abandoned', rudeCount, Math.min(rudeCount, RUDE_WIDTH), async () => {
      const wire = openWire(url);
      await RUDE_CLIENTS[rude++ % RUDE_CLIENTS.length](wire, transfers);
      wire.socket.destroy();
      return 1;
    }),
    repeat('garbled', count * GARBLED, WIDTH, async () =>
      note(await fuzzer.sendGarbled(port, url, SAMPLES[port])) < 400 ? 0 : 1,
    ),
    repeat('refused', count * (1 - GARBLED), WIDTH, async () => {
      const outcomes = await fuzzer.sendBatch(port, url, SAMPLES[port]);
      return outcomes.map(note).filter((status) => status >= 400).length;
    }),
  ]);
}

/** Fails on a crash, a 500, an error in the log, growth in memory or open files, or a stop that is not clean. */
export async function endure({
  requests,
  rude = STAGES * RUDE_CLIENTS.length,
  ports = Object.keys(SAMPLES),
  seed = 1,
  report = () => undefined,
}) {
  const skep = await startSkep({ aws: null });
  try {
    const fuzzer = await openFuzzer(skep, seed);
    const large = Buffer.alloc(16 * MIB, 'large');
    succeeded(await skep.scsp('POST', LARGE, { body: large }));
    const urls = { ...skep.run, peer: await peerUrlOf(skep) };
    const tallies = Object.fromEntries(
      ports.map((port) => [port, { refused: 0, garbled: 0, 'stalled or abandoned': 0 }]),
    );
    const atStart = await floorOf(skep, []);
    const floors = [];
    for (let stage = 1; stage <= STAGES; stage++) {
      const readings = [];
      const watching = setInterval(() => scrape(skep.run.metrics).then((series) => readings.push(series), report), 500);
      try {
        for (const port of ports)
          await assail(fuzzer, port, urls[port], [requests / STAGES, rude / STAGES], tallies[port]);
      } finally {
        clearInterval(watching);
      }
      floors.push(await floorOf(skep, readings));
      report(`Stage ${stage} of ${STAGES}: ${JSON.stringify(floors.at(-1))}`);
    }

    await eventually(async () => {
      const { files } = await floorOf(skep, []);
      if (files > atStart.files + ALLOWED_GROWTH.files)
        throw new Error(`Open files went from ${atStart.files} to ${files}.`);
    });
    // The first stage fills the caches and compiles the code.
    const grown = ['heap', 'buffers'].find(
      (figure) => floors.at(-1)[figure] - floors[1][figure] > ALLOWED_GROWTH[figure],
    );
    if (!succeeded(await skep.scsp('GET', LARGE)).body.equals(large)) throw new Error('An object has changed.');
    const errors = skep.output().match(/^.*"level":(50|60|"error"|"fatal").*$/gm);
    if (errors) throw new Error(`The log has errors:\n${errors.slice(0, 5).join('\n')}`);
    if ((await skep.end()) !== 0) throw new Error('Skep did not stop cleanly.');
    return { tallies, floors, grown };
  } catch (cause) {
    throw new Error(`${cause.message}\nThe end of the log:\n${skep.output().slice(-3000)}`, { cause });
  } finally {
    await skep.remove();
  }
}

export default async function ({ quick }) {
  const ports = process.env.SKEP_ENDURANCE_PORTS?.split(',');
  const requests = quick ? 2000 : 100_000;
  const { tallies, floors, grown } = await endure({ requests, rude: requests, ports, report: console.log });
  console.table(tallies);
  console.table(floors);
  if (grown && !quick) throw new Error(`The ${grown} grew.`);
  console.log(`No crash, no 500, no file left open${quick ? '' : ' and no lasting growth in memory'}.`);
}
