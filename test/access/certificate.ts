import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** A self-signed certificate for 127.0.0.1: the paths of it and its key, and its text. */
export function makeCertificate(folder, name = 'server') {
  const [cert, key] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
  const algorithm = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
  execFileSync('openssl', ['req', '-x509', ...algorithm, ...subject, '-days', '2', '-out', cert, '-keyout', key], {
    stdio: 'pipe',
  });
  return { cert, key, pem: readFileSync(cert, 'utf8') };
}
