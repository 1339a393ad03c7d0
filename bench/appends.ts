import { CONTEXT } from '../test/support/http.ts';
import { startSkep } from '../test/support/skep.ts';
import { closedLoop, percentile } from './support/load.ts';

const CHUNK = Buffer.alloc(1024, 'x');

async function timed(send, status) {
  const start = performance.now();
  const reply = await send();
  if (reply.status !== status) throw new Error(`Expected ${status}, got ${reply.status}: ${reply.text}`);
  return { reply, milliseconds: performance.now() - start };
}

async function median(count, send, status) {
  const times = [];
  for (let round = 0; round < count; round++) times.push((await timed(send, status)).milliseconds);
  return percentile(times, 0.5).toFixed(2);
}

/** What an append, a small read and a completion cost as the number of pieces in an object grows. */
export default async function ({ quick }) {
  const { scsp, remove } = await startSkep();
  const sizes = quick ? [64, 256] : [64, 1000, 10_000];
  const readStart = (path) => median(50, () => scsp('GET', path, { headers: { Range: 'bytes=0-99' } }), 206);
  try {
    await scsp('POST', '/bench', { headers: CONTEXT });
    for (const count of sizes) {
      const path = `/bench/log-${count}`;
      await scsp('POST', path);
      const append = await median(count, () => scsp('APPEND', path, { body: CHUNK }), 201);
      console.log(
        `${count} appends of 1 KiB: ${append} ms each, ${await readStart(path)} ms for a small read (medians)`,
      );
    }
    for (const count of sizes) {
      const path = `/bench/parts-${count}`;
      const url = `${path}?uploadid=${(await scsp('POST', `${path}?uploads`)).headers['castor-system-uploadid']}`;
      const parts = [];
      await closedLoop({ width: 16, count }, async (index) => {
        const { reply } = await timed(() => scsp('POST', `${url}&partnumber=${index + 1}`, { body: CHUNK }), 201);
        parts.push({ partNumber: index + 1, uuid: reply.headers['content-uuid'] });
      });
      const { milliseconds } = await timed(() => scsp('POST', url, { json: { parts } }), 202);
      console.log(
        `${count} parts: ${milliseconds.toFixed(0)} ms to complete, ${await readStart(path)} ms for a small read`,
      );
    }
  } finally {
    await remove();
  }
}
