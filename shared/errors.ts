import { LIMITS } from './limits.ts';

/** Every way a request can fail, as: HTTP status, SCSP error token, S3 error code, management API code. */
const CATALOGUE = {
  badRequest: [400, 'BadRequest', 'InvalidRequest', 'BadRequest'],
  badArgument: [400, 'BadArgument', 'InvalidArgument', 'BadRequest'],
  missingArgument: [400, 'MissingArgument', 'InvalidArgument', 'MissingParameter'],
  badJson: [400, 'BadJson', 'MalformedPolicy', 'BadJson'],
  badDocument: [400, 'BadDocument', 'MalformedPolicy', 'InvalidJson'],
  badContextName: [400, 'BadName', 'InvalidBucketName', 'BadRequest'],
  badObjectName: [400, 'BadName', 'InvalidURI', 'BadRequest'],
  nameTooLong: [400, 'NameTooLong', 'KeyTooLongError', 'BadRequest'],
  metadataTooLarge: [400, 'MetadataTooLarge', 'MetadataTooLarge', 'BadRequest'],
  bodyTooLarge: [413, 'BodyTooLarge', 'MaxMessageLengthExceeded', 'BadRequest'],
  incompleteBody: [400, 'IncompleteBody', 'IncompleteBody', 'BadRequest'],
  badDigest: [400, 'BadDigest', 'BadDigest', 'BadRequest'],
  badPart: [400, 'BadPart', 'InvalidPart', 'BadRequest'],
  notAuthenticated: [401, 'NotAuthenticated', 'AccessDenied', 'NotAuthorized'],
  accessDenied: [403, 'NotAuthorized', 'AccessDenied', 'NotAuthorized'],
  forbidden: [403, 'Forbidden', 'AccessDenied', 'NotAuthorized'],
  quotaExceeded: [403, 'QuotaExceeded', 'QuotaExceeded', 'NotAuthorized'],
  notFound: [404, 'NotFound3', 'NotFound', 'NotFound'],
  noSuchContext: [404, 'NotFound3', 'NoSuchBucket', 'NotFound'],
  noSuchObject: [404, 'NotFound3', 'NoSuchKey', 'NotFound'],
  noSuchVersion: [404, 'NotFound3', 'NoSuchVersion', 'NotFound'],
  noSuchUpload: [404, 'NotFound3', 'NoSuchUpload', 'NotFound'],
  methodNotAllowed: [405, 'MethodNotAllowed', 'MethodNotAllowed', 'BadRequest'],
  nameTaken: [409, 'NameTaken', 'BucketAlreadyExists', 'Conflict'],
  notEmpty: [409, 'NotEmpty', 'BucketNotEmpty', 'Conflict'],
  conflict: [409, 'Conflict', 'OperationAborted', 'Conflict'],
  requiresContext: [412, 'RequiresContext2', 'NoSuchBucket', 'NotFound'],
  conditionFailed: [412, 'ConditionalIfMatch', 'PreconditionFailed', 'BadRequest'],
  cannotProtect: [412, 'ProtectionLevel', 'PreconditionFailed', 'BadRequest'],
  badRange: [416, 'BadRange', 'InvalidRange', 'BadRequest'],
  tooManyRequests: [429, 'TooManyRequests', 'SlowDown', 'NotAuthorized'],
  internal: [500, 'InternalError', 'InternalError', 'ServerError'],
  damaged: [500, 'Damaged', 'InternalError', 'ServerError'],
  notImplemented: [501, 'NotImplemented', 'NotImplemented', 'BadRequest'],
  unavailable: [503, 'Unavailable', 'ServiceUnavailable', 'ServerError'],
  outOfSpace: [507, 'ClusterOutOfSpace', 'InsufficientStorage', 'ServerError'],
  storageQuotaExceeded: [507, 'QuotaExceeded', 'QuotaExceeded', 'ServerError'],
} as const satisfies Record<string, readonly [number, string, string, string]>;

export type ErrorKind = keyof typeof CATALOGUE;

export const isErrorKind = (text: string): text is ErrorKind => Object.hasOwn(CATALOGUE, text);

export interface ErrorDetail {
  /** A line for each faulty field of a document. */
  fields?: string[];
  /** Headers that the answer must carry, such as `Content-Range` on a 416. */
  headers?: Record<string, string | string[]>;
  /** Where S3 has a narrower code, or another status, than the kind. */
  s3Code?: string;
  status?: number;
  cause?: unknown;
}

/** The one error type. Its message is shown to the caller, so it names the cause and holds no secret. */
export class SkepError extends Error {
  readonly kind: ErrorKind;
  readonly status: number;
  readonly scspToken: string;
  readonly s3Code: string;
  readonly apiCode: string;
  readonly detail: ErrorDetail;

  constructor(kind: ErrorKind, message: string, detail: ErrorDetail = {}) {
    super(message, { cause: detail.cause });
    const [status, scspToken, s3Code, apiCode] = CATALOGUE[kind];
    this.kind = kind;
    this.status = detail.status ?? status;
    this.scspToken = scspToken;
    this.s3Code = detail.s3Code ?? s3Code;
    this.apiCode = apiCode;
    this.detail = detail;
  }
}

export const isKind = (error: unknown, ...kinds: ErrorKind[]): error is SkepError =>
  error instanceof SkepError && kinds.includes(error.kind);

/** A caller's text for a message: in quotes, and cut after the length of the longest bucket name. */
export const quoted = (text: string): string => `"${text.slice(0, LIMITS.bucketNameBytes).toWellFormed()}"`;

/** A connection that fails at each of a name's addresses has a code, and no message. */
export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message || String(codeOf(error) ?? error.name) : String(error);

/** The `code` of a system error, such as `ENOENT`. */
export const codeOf = (error: unknown): unknown => (error instanceof Error && 'code' in error ? error.code : undefined);

/** What the caller may see of any failure. The text of an unexpected one stays in the log. */
export function asSkepError(error: unknown): SkepError {
  if (error instanceof SkepError) return error;
  return new SkepError('internal', 'The server failed unexpectedly. Its log has the cause.', { cause: error });
}
