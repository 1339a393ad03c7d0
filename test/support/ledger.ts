import { createCipheriv } from 'node:crypto';
import { CONTEXT, clientOf } from './http.ts';
import { keyPair, rawClient } from './s3.ts';
import { seeded } from './seeded.ts';

const KIB = 1024;
const NOISE = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(4096 * KIB));
const UNSIGNED = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
export const BUCKET = '/ledger';

export function succeeded(reply) {
  if (reply.status < 300) return reply;
  throw Object.assign(new Error(`${reply.status} ${reply.text}`), { status: reply.status });
}

const same = (a, b) => (a && b ? a.equals(b) : a === b);
const shown = (content) => (content ? `${content.length} bytes from ${content.toString('hex', 0, 4)}` : 'nothing');
const element = (name, text) => new RegExp(`<${name}>([^<]*)`).exec(text)[1];

/** Multipart uploads on each protocol. S3 wants 5 MiB in every part but the last, so its uploads have one. */
const UPLOADS = {
  scsp: {
    parts: 3,
    start: async (send, path) => (await send('POST', `${path}?uploads`)).headers['castor-system-uploadid'],
    part: async (send, path, id, number, body) =>
      (await send('POST', `${path}?uploadid=${id}&partnumber=${number}`, { body })).headers['content-uuid'],
    complete: (send, path, id, tags) =>
      send('POST', `${path}?uploadid=${id}`, {
        json: { parts: tags.map((uuid, at) => ({ partNumber: at + 1, uuid })) },
      }),
  },
  s3: {
    parts: 1,
    start: async (send, path) => element('UploadId', (await send('POST', `${path}?uploads`)).text),
    part: async (send, path, id, number, body) =>
      (await send('PUT', `${path}?partNumber=${number}&uploadId=${id}`, { body })).headers.etag,
    complete: (send, path, id, [tag]) =>
      send('POST', `${path}?uploadId=${id}`, {
        body: `<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>${tag}</ETag></Part></CompleteMultipartUpload>`,
      }),
  },
};

/**
 * A mixed load over both protocols that knows what each name must hold. An entry has `content`, as last acknowledged,
 * and `doubt` while a change has been sent and not answered. Only one caller at a time may work on an entry.
 * `nodes()` gives the nodes of run.json.
 */
export async function openLedger(skep, nodes, { names, seed }) {
  const { below } = seeded(seed);
  const credentials = await keyPair(skep);
  const cookie = { Cookie: `token=${succeeded(await skep.manage('POST', '/tokens')).json().token}` };
  succeeded(await skep.scsp('POST', BUCKET, { headers: CONTEXT }));
  const entries = Array.from({ length: names }, (_, n) => ({ path: `${BUCKET}/${n}`, content: undefined }));

  const anyNode = () => nodes()[below(nodes().length)];
  const raw = {
    scsp: (...request) => clientOf(anyNode().scsp, { headers: cookie })(...request),
    s3: (method, path, options) =>
      rawClient({ run: anyNode() }, credentials)(method, path, { headers: UNSIGNED, ...options }),
  };
  const via =
    (protocol) =>
    async (...request) =>
      succeeded(await raw[protocol](...request));
  const anyProtocol = () => (below(2) ? 'scsp' : 's3');
  const noise = (least, most) => NOISE.subarray(below(2048 * KIB)).subarray(0, least + below(most - least));
  const anySize = () => (below(3) ? noise(0, 20 * KIB) : noise(60 * KIB, 300 * KIB));

  async function change(entry, content, send) {
    entry.doubt = { content };
    await send();
    Object.assign(entry, { content, doubt: undefined });
  }
  const write = (entry, protocol, body) =>
    change(entry, body, () => via(protocol)(protocol === 's3' ? 'PUT' : 'POST', entry.path, { body }));
  function complete(entry) {
    const { protocol, id, tags, bodies } = entry.upload;
    entry.upload = undefined;
    return change(entry, Buffer.concat(bodies), () => UPLOADS[protocol].complete(via(protocol), entry.path, id, tags));
  }
  async function upload(entry, protocol) {
    const { parts, start, part } = UPLOADS[protocol];
    const open = { protocol, id: await start(via(protocol), entry.path), tags: [], bodies: [] };
    for (let number = 1; number <= parts; number++) {
      const body = anySize();
      open.tags.push(await part(via(protocol), entry.path, open.id, number, body));
      open.bodies.push(body);
      entry.upload = open;
    }
    await complete(entry);
  }
  /** Fails unless the name holds what was acknowledged, or the whole of what is in doubt. */
  async function read(entry) {
    const reply = await raw[anyProtocol()]('GET', entry.path);
    const found = reply.status === 404 ? undefined : succeeded(reply).body;
    const allowed = [entry.content, ...(entry.doubt ? [entry.doubt.content] : [])];
    if (!allowed.some((content) => same(content, found)))
      throw new Error(`${entry.path} holds ${shown(found)}, and should hold ${allowed.map(shown).join(' or ')}.`);
    Object.assign(entry, { content: found, doubt: undefined });
  }

  const small = (entry, protocol) => write(entry, protocol, noise(0, 20 * KIB));
  const large = (entry, protocol) => write(entry, protocol, noise(65 * KIB, 1500 * KIB));
  const remove = (entry, protocol) => change(entry, undefined, () => via(protocol)('DELETE', entry.path));
  function append(entry) {
    const body = anySize();
    return change(entry, Buffer.concat([entry.content, body]), () => via('scsp')('APPEND', entry.path, { body }));
  }
  const onNew = [small, small, small, large, upload, read];
  const onStored = [...onNew, append, append, remove, remove];

  return {
    entries,
    below,
    cookie,
    credentials,
    scsp: via('scsp'),
    step(entry) {
      const operations = entry.content ? onStored : onNew;
      return operations[below(operations.length)](entry, anyProtocol());
    },
    /** After a crash: completes an upload out of its acknowledged parts, and reads the name. */
    async verify(entry) {
      await read(entry);
      if (entry.upload) await complete(entry).then(() => read(entry));
    },
    /** Their parts count as usage. */
    async abortUploads() {
      const { text } = await via('s3')('GET', `${BUCKET}?uploads`);
      for (const [open] of text.matchAll(/<Upload>.*?<\/Upload>/gs))
        await via('s3')('DELETE', `${BUCKET}/${element('Key', open)}?uploadId=${element('UploadId', open)}`);
    },
  };
}
