import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { findProgram } from '../support/prerequisites.ts';
import { eventually, temporaryFolder } from '../support/skep.ts';
import { makeCertificate } from './certificate.ts';

export const SUFFIX = 'dc=skep,dc=test';
export const MANAGER = { adminDN: `cn=manager,${SUFFIX}`, adminPassword: 'manager secret' };

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((closed) => server.close(closed));
  return port;
}

/** Debian's OpenLDAP on loopback, holding `entries` (LDIF). Only its manager may search it. */
export async function startSlapd(entries) {
  const folder = temporaryFolder();
  const [config, data] = [join(folder, 'slapd.conf'), join(folder, 'data')];
  const certificate = makeCertificate(folder);
  mkdirSync(data);
  const lines = [
    ...['core', 'cosine', 'nis', 'inetorgperson'].map((schema) => `include /etc/ldap/schema/${schema}.schema`),
    ...['modulepath /usr/lib/ldap', 'moduleload back_mdb'],
    // The hazard that Skep must guard against: a name with an empty password binds.
    'allow bind_anon_dn',
    ...[`TLSCertificateFile ${certificate.cert}`, `TLSCertificateKeyFile ${certificate.key}`],
    ...['database mdb', `suffix "${SUFFIX}"`, `directory ${data}`],
    ...[`rootdn "${MANAGER.adminDN}"`, `rootpw "${MANAGER.adminPassword}"`, 'access to * by * auth'],
  ];
  writeFileSync(config, `${lines.join('\n')}\n`);
  const top = `dn: ${SUFFIX}\nobjectClass: domain\ndc: skep`;
  execFileSync(findProgram('slapadd'), ['-f', config], { input: `${[top, ...entries].join('\n\n')}\n` });
  const [port, tlsPort] = [await freePort(), await freePort()];
  let child, exited;

  async function start() {
    const urls = `ldap://127.0.0.1:${port} ldaps://127.0.0.1:${tlsPort}`;
    child = spawn(findProgram('slapd'), ['-d', '0', '-f', config, '-h', urls], { stdio: 'ignore' });
    exited = once(child, 'exit');
    await eventually(async () => {
      const socket = connect(port, '127.0.0.1');
      await once(socket, 'connect');
      socket.destroy();
    });
  }
  async function stop() {
    child.kill('SIGKILL');
    await exited;
  }
  await start();
  return {
    port,
    tlsPort,
    certificate,
    start,
    stop,
    remove: () => stop().then(() => rmSync(folder, { recursive: true })),
  };
}
