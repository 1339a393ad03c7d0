import type { Command } from 'commander';
import type { TlsFiles } from '../storage/http/tls.ts';

export interface GatewayOptions {
  tlsCert?: string;
  tlsKey?: string;
  rootPolicy?: string;
  rootIdsys?: string;
  auditLog?: string;
}

/** The flags that `skep up` and `skep node` share. */
export const addGatewayOptions = (command: Command): Command =>
  command
    .option('--tls-cert <file>', 'a PEM certificate chain: every port then speaks TLS. Read again when it changes')
    .option('--tls-key <file>', "the certificate's PEM private key")
    .option('--root-policy <file>', 'the root policy, loaded at start and when it changes')
    .option('--root-idsys <file>', 'the root identity document, loaded at start and when it changes')
    .option('--audit-log <file>', 'the audit log, or - for standard output (default: audit.log in the data folder)');

/** What `startListener` takes as `tls`. */
export function tlsOf({ tlsCert, tlsKey }: GatewayOptions): TlsFiles | undefined {
  if (tlsCert !== undefined && tlsKey !== undefined) return { certificate: tlsCert, key: tlsKey };
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  throw new Error('Give both --tls-cert and --tls-key.');
}
