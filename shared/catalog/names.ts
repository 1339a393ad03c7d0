import { isIP } from 'node:net';
import { quoted, SkepError } from '../errors.ts';
import { isUuid } from '../ids.ts';
import { LIMITS } from '../limits.ts';
import type { ContextKind } from './rows.ts';

function bucketNameProblem(name: string): string | undefined {
  if (name === '' || Buffer.byteLength(name) > LIMITS.bucketNameBytes) {
    return `it must be 1 to ${LIMITS.bucketNameBytes} bytes long`;
  }
  if (/[/\p{Cc}]/u.test(name)) return 'it may not hold a slash or a control character';
  if (isUuid(name)) return '32 hex digits would read as an unnamed object';
  return ['_admin', '.TOKEN', '.', '..'].includes(name) ? 'that name is reserved' : undefined;
}

function hostNameProblem(name: string): string | undefined {
  if (name.length > LIMITS.domainNameLength) return `it is over ${LIMITS.domainNameLength} characters long`;
  if (!/^[a-z0-9][a-z0-9_.-]*$/i.test(name)) {
    return 'it must start with an ASCII letter or digit, and hold only those and _ . -';
  }
  return isIP(name) ? 'it may not be an IP address' : undefined;
}

export function checkContextName(kind: ContextKind, name: string): void {
  const problem = kind === 'bucket' ? bucketNameProblem(name) : hostNameProblem(name);
  if (problem) throw new SkepError('badContextName', `${quoted(name)} is not a valid ${kind} name: ${problem}.`);
}

export function checkObjectName(name: string): void {
  const bytes = Buffer.byteLength(name);
  if (bytes === 0) throw new SkepError('badObjectName', 'An object name may not be empty.');
  if (!name.isWellFormed()) throw new SkepError('badObjectName', 'An object name must be valid UTF-8.');
  if (bytes > LIMITS.objectNameBytes) {
    throw new SkepError(
      'nameTooLong',
      `The object name is ${bytes} bytes long. The limit is ${LIMITS.objectNameBytes}.`,
    );
  }
}
