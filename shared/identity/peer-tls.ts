import type { ConnectionOptions, TlsOptions } from 'node:tls';
import type { Secrets } from '../secrets.ts';

// Between nodes TLS rests on a key derived from the cluster's. Both ends prove that they hold it, and no certificate
// has to name a node's address. The one cipher has no place for a certificate, so none can be offered instead.
const PRE_SHARED = { ciphers: 'ECDHE-PSK-CHACHA20-POLY1305', minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' } as const;

const keyOf = (secrets: Secrets): Buffer => Buffer.from(secrets.sign('peer tls'), 'hex');

export const peerServerTls = (secrets: Secrets): TlsOptions => ({ ...PRE_SHARED, pskCallback: () => keyOf(secrets) });

export const peerClientTls = (secrets: Secrets): ConnectionOptions => ({
  ...PRE_SHARED,
  pskCallback: () => ({ psk: keyOf(secrets), identity: 'skep' }),
  checkServerIdentity: () => undefined,
});
