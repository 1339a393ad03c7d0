import type { Action } from './access/actions.ts';
import type { Scope } from './catalog/scope.ts';
import type { SkepError } from './errors.ts';
import type { Principal } from './identity/principal.ts';
import { randomHex } from './ids.ts';

export type Port = 'scsp' | 's3' | 'admin' | 'metrics';

/** What is known of one request. A front fills it in, and audit, metering and metrics read it when it has ended. */
export interface RequestRecord {
  /** Sent back as `Gateway-Request-Id`. */
  readonly id: string;
  readonly port: Port;
  readonly startedAt: number;
  readonly method: string;
  /** The path and query as sent, secrets included. */
  readonly target: string;
  secure: boolean;
  /** A request header, by its lower-case name. */
  header(name: string): string | undefined;
  sourceIp: string;
  /** The address of this server that the request came to. */
  serverIp?: string;
  /** Spent on authentication and authorisation. */
  authMilliseconds?: number;
  /** Management requests and traffic between sites are not metered. */
  traffic: 'data' | 'management' | 'feed';
  scope?: Scope;
  caller?: Principal;
  action?: Action;
  objectName?: string;
  versionId?: string;
  /** For the audit log, where the method does not say it, such as `LIST_OBJECTS`. */
  operation?: string;
  /** Adds a header to whatever answer follows. Set by whoever made the record. */
  replyHeader?(name: string, value: string): void;
  status: number;
  error?: SkepError;
  /** Whether the connection ended before the answer did. */
  interrupted?: boolean;
  /** Body bytes that really moved. */
  bytesIn: number;
  bytesOut: number;
  /** The traffic meter's: how much of them it has counted while the request ran. */
  counted?: { place: number; bytesIn: number; bytesOut: number };
  tags?: Record<string, string>;
}

export type RequestObserver = (record: RequestRecord) => void;

type Given = 'port' | 'startedAt' | 'method' | 'target' | 'secure' | 'header' | 'sourceIp';

/** Every field is there from the start, so that all records have one shape. */
export const newRequestRecord = (given: Pick<RequestRecord, Given>): RequestRecord => ({
  id: randomHex(16).toUpperCase(),
  port: given.port,
  startedAt: given.startedAt,
  method: given.method,
  target: given.target,
  secure: given.secure,
  header: given.header,
  sourceIp: given.sourceIp,
  serverIp: undefined,
  authMilliseconds: undefined,
  traffic: 'data',
  scope: undefined,
  caller: undefined,
  action: undefined,
  objectName: undefined,
  versionId: undefined,
  operation: undefined,
  replyHeader: undefined,
  status: 0,
  error: undefined,
  interrupted: undefined,
  bytesIn: 0,
  bytesOut: 0,
  counted: undefined,
  tags: undefined,
});
