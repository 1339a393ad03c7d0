import { type ErrorDetail, type ErrorKind, SkepError } from '../../shared/errors.ts';

/** S3's codes that are narrower than any kind of error, each with the kind that it is a case of. */
const CODES = {
  AccessControlListNotSupported: 'badRequest',
  AuthorizationHeaderMalformed: 'badRequest',
  AuthorizationQueryParametersError: 'badRequest',
  EntityTooLarge: 'badRequest',
  EntityTooSmall: 'badRequest',
  InvalidBucketAclWithObjectOwnership: 'badRequest',
  InvalidDigest: 'badRequest',
  InvalidPartOrder: 'badRequest',
  InvalidPolicyDocument: 'badRequest',
  InvalidRetentionPeriod: 'badRequest',
  InvalidStorageClass: 'badRequest',
  InvalidTag: 'badRequest',
  MalformedACLError: 'badRequest',
  MalformedPOSTRequest: 'badRequest',
  MalformedTrailerError: 'badRequest',
  MalformedXML: 'badRequest',
  MissingContentLength: 'badRequest',
  MaxPostPreDataLengthExceededError: 'badRequest',
  UnresolvableGrantByEmailAddress: 'badRequest',
  XAmzContentSHA256Mismatch: 'badDigest',
  AccessForbidden: 'forbidden',
  InvalidAccessKeyId: 'notAuthenticated',
  RequestTimeTooSkewed: 'notAuthenticated',
  SignatureDoesNotMatch: 'notAuthenticated',
  NoSuchBucketPolicy: 'notFound',
  NoSuchCORSConfiguration: 'notFound',
  NoSuchLifecycleConfiguration: 'notFound',
  NoSuchObjectLockConfiguration: 'notFound',
  NoSuchPublicAccessBlockConfiguration: 'notFound',
  NoSuchTagSet: 'notFound',
  ObjectLockConfigurationNotFoundError: 'notFound',
  OwnershipControlsNotFoundError: 'notFound',
  InvalidBucketState: 'conflict',
} as const satisfies Record<string, ErrorKind>;

export type S3Code = keyof typeof CODES;

export const s3Error = (code: S3Code, message: string, detail?: ErrorDetail): SkepError =>
  new SkepError(CODES[code], message, { ...detail, s3Code: code });

export const invalidArgument = (message: string): SkepError => new SkepError('badArgument', message);
export const invalidRequest = (message: string): SkepError => new SkepError('badRequest', message);
export const notImplemented = (what: string): SkepError =>
  new SkepError('notImplemented', `Skep does not implement ${what}.`);

/** Where S3 answers a kind of error with another status than SCSP does. */
const STATUSES: Partial<Record<ErrorKind, number>> = { notAuthenticated: 403, requiresContext: 404, bodyTooLarge: 400 };

export const s3Status = (error: SkepError): number => STATUSES[error.kind] ?? error.status;
