import { isAllowed } from '../../../shared/access/authorize.ts';
import { updateContext } from '../../../shared/catalog/contexts.ts';
import { readDocument, stageDocument } from '../../../shared/catalog/documents.ts';
import type { Lock, Version } from '../../../shared/catalog/rows.ts';
import { versioningOf } from '../../../shared/catalog/versioning.ts';
import { quoted, SkepError } from '../../../shared/errors.ts';
import { isoTime, parseS3Time } from '../../../shared/iso-time.ts';
import { S3_LIMITS } from '../../../shared/limits.ts';
import { type DefaultRetention, hasObjectLock, LOCK_MODES, OBJECT_LOCK } from '../../../shared/s3/object-lock.ts';
import { answer, type ResponseHeaders } from '../../http/exchange.ts';
import { accessTo, type KnownFacts } from '../auth/permit.ts';
import { invalidArgument, invalidRequest, s3Error } from '../errors.ts';
import { readShortXml } from '../payload.ts';
import { answerXml, choiceOf, flagOf, headerOf, type S3Request } from '../request.ts';
import { admitVersion, revise } from '../versions.ts';
import { malformed, type XmlElement } from '../wire/xml-reader.ts';

const LONGEST = { Days: S3_LIMITS.retentionDays, Years: S3_LIMITS.retentionYears };
const HOLD_STATES = ['ON', 'OFF'] as const;

export function requireObjectLock({ scope }: S3Request): void {
  if (!hasObjectLock(scope.context)) throw invalidRequest('The bucket does not have object lock enabled.');
}

function future({ services }: S3Request, until: number): number {
  if (until <= services.clock.now()) throw invalidArgument('The retain-until date must be in the future.');
  return until;
}

const holdState = (legalHold: boolean | undefined): string | undefined =>
  legalHold === undefined ? undefined : legalHold ? 'ON' : 'OFF';

/** The lock that a write's headers ask for. */
export function requestedLock(request: S3Request): Lock | undefined {
  const mode = choiceOf(request, 'x-amz-object-lock-mode', LOCK_MODES);
  const date = headerOf(request, 'x-amz-object-lock-retain-until-date');
  const hold = choiceOf(request, 'x-amz-object-lock-legal-hold', HOLD_STATES);
  const legalHold = hold && { legalHold: hold === 'ON' };
  if (mode === undefined && date === undefined) return legalHold;
  if (mode === undefined || date === undefined) {
    throw invalidArgument('x-amz-object-lock-mode and x-amz-object-lock-retain-until-date go together.');
  }
  const until = parseS3Time(date);
  if (until === undefined)
    throw invalidArgument(`The retain-until date must be an ISO 8601 time, not ${quoted(date)}.`);
  return { mode, until: future(request, until), ...legalHold };
}

export const lockFacts = ({ mode, until, legalHold }: Lock = {}): KnownFacts => ({
  'object-lock-mode': mode,
  'object-lock-retain-until-date': until === undefined ? undefined : isoTime(until),
  'object-lock-legal-hold': holdState(legalHold),
});

/** Each part of a lock is shown only to a caller who could ask for it. */
export async function addLockHeaders(headers: ResponseHeaders, request: S3Request, version: Version): Promise<void> {
  const { mode, until, legalHold } = version.lock ?? {};
  const may = (action: 's3:GetObjectRetention' | 's3:GetObjectLegalHold'): Promise<boolean> =>
    isAllowed(request.services, request.record, { ...accessTo(request, action), object: version });
  if (mode && until && (await may('s3:GetObjectRetention'))) {
    headers['x-amz-object-lock-mode'] = mode;
    headers['x-amz-object-lock-retain-until-date'] = isoTime(until);
  }
  const hold = holdState(legalHold);
  if (hold && (await may('s3:GetObjectLegalHold'))) headers['x-amz-object-lock-legal-hold'] = hold;
}

/** Whether the caller asks to pass over GOVERNANCE retention on this key, and may. */
export const bypassesGovernance = async (request: S3Request, name: string, version?: string): Promise<boolean> =>
  flagOf(request, 'x-amz-bypass-governance-retention') &&
  isAllowed(request.services, request.record, { ...accessTo(request, 's3:BypassGovernanceRetention'), name, version });

function parseDefaultRetention(xml: XmlElement): DefaultRetention {
  const mode = xml.only('Mode', 'Days', 'Years').required('Mode').oneOf(LOCK_MODES);
  const [period, second] = [...xml.all('Days'), ...xml.all('Years')];
  if (!period || second) throw malformed('DefaultRetention needs either Days or Years');
  const [unit, length] = [period.name as keyof typeof LONGEST, period.integer()];
  if (length < 1 || length > LONGEST[unit]) {
    throw s3Error('InvalidRetentionPeriod', `${unit} must be from 1 to ${LONGEST[unit]}, not ${length}.`);
  }
  return unit === 'Days' ? { mode, days: length } : { mode, years: length };
}

export async function getObjectLockConfiguration(request: S3Request): Promise<void> {
  const lock = await readDocument(request.services, request.scope.context, OBJECT_LOCK);
  if (!lock) throw s3Error('ObjectLockConfigurationNotFoundError', 'The bucket does not have object lock enabled.');
  const { retention } = lock;
  answerXml(request, 'ObjectLockConfiguration', {
    ObjectLockEnabled: 'Enabled',
    Rule: retention && { DefaultRetention: { Mode: retention.mode, Days: retention.days, Years: retention.years } },
  });
}

export async function putObjectLockConfiguration(request: S3Request): Promise<void> {
  const { services, scope } = request;
  const xml = (await readShortXml(request, 'ObjectLockConfiguration')).only('ObjectLockEnabled', 'Rule');
  xml.required('ObjectLockEnabled').oneOf(['Enabled']);
  const rule = xml.child('Rule')?.only('DefaultRetention');
  const retention = rule && parseDefaultRetention(rule.required('DefaultRetention'));
  await updateContext(
    services,
    scope,
    async (context, batch) => {
      if ((await versioningOf(services, { ...scope, context })) !== 'enabled') {
        throw s3Error('InvalidBucketState', 'Object lock needs versioning to be enabled on the bucket.');
      }
      stageDocument(batch, context, OBJECT_LOCK.name, { retention });
    },
    { settle: true },
  );
  answer(request, 200, {});
}

const unlocked = (what: string): SkepError => s3Error('NoSuchObjectLockConfiguration', `The object has no ${what}.`);

export async function getObjectRetention(request: S3Request, { lock }: Version): Promise<void> {
  requireObjectLock(request);
  if (!lock?.until) throw unlocked('retention');
  answerXml(request, 'Retention', { Mode: lock.mode, RetainUntilDate: isoTime(lock.until) });
}

/** Retention in force can only be made longer, unless it is GOVERNANCE and the caller bypasses it. */
export async function putObjectRetention(request: S3Request): Promise<void> {
  const xml = (await readShortXml(request, 'Retention', 'ObjectLockRetention')).only('Mode', 'RetainUntilDate');
  const mode = xml.children.length > 0 ? xml.required('Mode').oneOf(LOCK_MODES) : undefined;
  const until = mode && future(request, xml.required('RetainUntilDate').time());
  const version = await admitVersion(request, 's3:PutObjectRetention', lockFacts({ mode, until }));
  requireObjectLock(request);
  const bypass = await bypassesGovernance(request, request.key, version.id);
  await revise(request, version, ({ lock = {} }) => {
    const inForce = (lock.until ?? 0) > request.services.clock.now() && !(bypass && lock.mode === 'GOVERNANCE');
    if (inForce && (mode !== lock.mode || (until ?? 0) < (lock.until ?? 0))) {
      const held = `${lock.mode} mode until ${isoTime(lock.until ?? 0)}`;
      throw new SkepError('forbidden', `The object is retained in ${held}. That can only be extended.`);
    }
    return { lock: { ...lock, mode, until } };
  });
  answer(request, 200, {});
}

export async function getObjectLegalHold(request: S3Request, { lock }: Version): Promise<void> {
  requireObjectLock(request);
  if (lock?.legalHold === undefined) throw unlocked('legal hold');
  answerXml(request, 'LegalHold', { Status: holdState(lock.legalHold) });
}

export async function putObjectLegalHold(request: S3Request): Promise<void> {
  const xml = (await readShortXml(request, 'LegalHold', 'ObjectLockLegalHold')).only('Status');
  const legalHold = xml.required('Status').oneOf(HOLD_STATES) === 'ON';
  const version = await admitVersion(request, 's3:PutObjectLegalHold', lockFacts({ legalHold }));
  requireObjectLock(request);
  await revise(request, version, ({ lock }) => ({ lock: { ...lock, legalHold } }));
  answer(request, 200, {});
}
