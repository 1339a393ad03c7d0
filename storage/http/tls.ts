import { readFile } from 'node:fs/promises';
import type { Server, ServerOptions } from 'node:http';
import { createServer } from 'node:https';
import { createSecureContext } from 'node:tls';
import { SECOND } from '../../shared/clock.ts';
import { messageOf } from '../../shared/errors.ts';
import { peerServerTls } from '../../shared/identity/peer-tls.ts';
import { decodeText } from '../../shared/json.ts';
import { startLoop } from '../../shared/loop.ts';
import type { Services } from '../../shared/services.ts';

export interface TlsFiles {
  certificate: string;
  key: string;
}

interface Pems {
  cert: string;
  key: string;
}

const RELOAD_MILLISECONDS = 2 * SECOND;

const readPem = async (path: string): Promise<string> => decodeText(await readFile(path), path).replace(/\r\n?/g, '\n');

/** Reads a certificate and its key, and checks that they belong together unless they are the `known` ones. */
export async function loadTls(files: TlsFiles, known?: Pems): Promise<Pems> {
  try {
    const pems = { cert: await readPem(files.certificate), key: await readPem(files.key) };
    if (known?.cert === pems.cert && known.key === pems.key) return known;
    if (!pems.cert.includes('BEGIN CERTIFICATE')) throw new Error('the first holds no PEM certificate');
    if (!pems.key.includes('PRIVATE KEY')) throw new Error('the second holds no PEM private key');
    createSecureContext(pems);
    return pems;
  } catch (cause) {
    throw new Error(`Cannot use --tls-cert ${files.certificate} with --tls-key ${files.key}: ${messageOf(cause)}.`, {
      cause,
    });
  }
}

export const createPeerTlsServer = ({ secrets }: Services, options: ServerOptions): Server =>
  createServer({ ...options, ...peerServerTls(secrets) });

/** A server that takes up a renewed certificate by itself. */
export async function createTlsServer(services: Services, files: TlsFiles, options: ServerOptions): Promise<Server> {
  let pems = await loadTls(files);
  let lastProblem = '';
  const server = createServer({ ...options, ...pems });
  async function reload(): Promise<void> {
    try {
      const latest = await loadTls(files, pems);
      if (latest !== pems) server.setSecureContext(latest);
      [pems, lastProblem] = [latest, ''];
    } catch (error) {
      if (messageOf(error) !== lastProblem) services.log.warn(`${messageOf(error)} The old certificate stays in use.`);
      lastProblem = messageOf(error);
    }
  }
  server.once('listening', () => {
    const reloading = startLoop(services, 'Reading the certificate', RELOAD_MILLISECONDS, reload);
    server.once('close', () => void reloading.stop());
  });
  return server;
}
