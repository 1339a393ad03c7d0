import type { StoredHeaders } from '../headers.ts';
import type { Owner } from '../identity/principal.ts';
import type { S3Fields } from '../s3/fields.ts';
import type { BlobRef } from './blob-rows.ts';

/** The catalog's own identity. Volumes are stamped with `id` and `epoch`; a restore starts a new epoch. */
export interface Cluster {
  id: string;
  epoch: string;
  name: string;
  format: number;
}

export type ContextKind = 'root' | 'tenant' | 'domain' | 'bucket';

export interface Deletion {
  at: number;
  reclaimAt: number;
  /** `reclaimed` is a tombstone: nothing is left inside, and usage history can still find the name. */
  state: 'restorable' | 'reclaiming' | 'held' | 'reclaimed';
  /** `recursive=now`: content goes without the wait for readers. */
  now?: boolean;
  /** An administrator has lifted the legal holds and endless `deletable=no` in it, and in all below it. */
  holdsLifted?: true;
  /** How often its reclamation was started afresh. The jobs of an earlier start end. */
  restarts?: number;
  requestId?: string;
  by?: Owner;
}

/** A tenant, domain or bucket, or the root above them. */
export interface Context {
  uuid: string;
  kind: ContextKind;
  name: string;
  /** Empty for the root. */
  parent: string;
  /** New with each change, its documents included. The Etag. */
  stamp: string;
  createdAt: number;
  owner?: Owner;
  modifiedBy?: Owner;
  headers: StoredHeaders;
  /** The stamp of each document, by name. */
  documents: Record<string, string>;
  deleted?: Deletion;
  /** Until this time nothing may be written inside, because a delete is checking that it is empty. */
  closingUntil?: number;
}

/** S3's object lock. While it holds, no path may remove the version. */
export interface Lock {
  mode?: 'GOVERNANCE' | 'COMPLIANCE';
  until?: number;
  legalHold?: boolean;
}

export interface Version {
  /** A stamp: the SCSP Etag, and the order of versions. */
  id: string;
  kind: 'named' | 'alias' | 'immutable';
  /** Written with versioning enabled. A name has at most one version without this: S3's `null` version. */
  versioned?: true;
  marker?: true;
  size: number;
  /** Absent when there is no content. */
  blob?: BlobRef;
  /** The content's MD5 in hex, where it is known. */
  md5?: string;
  headers: StoredHeaders;
  owner?: Owner;
  modifiedBy?: Owner;
  lock?: Lock;
  s3?: S3Fields;
  /** The front of the id of the multipart upload that made it, by which a repeated completion knows it. */
  upload?: string;
  /** Of an annotation: the version that it decorates, and does not outlive. */
  decorates?: { container: string; name: string; id: string };
  /** From this time on it reads as deleted. */
  expiresAt?: number;
  /** The stamp of the last change that kept the id, such as new tags. */
  revised?: string;
  /** The id of the cluster that it was written in, if not this one. */
  origin?: string;
}

/** Present while a name has versions besides the current one, or a tombstone. Every edit of those rewrites it. */
export interface History {
  /** The last edit. */
  stamp: string;
  /** Rows in the name's partition of versions. */
  versions: number;
  /** Which of those is the unversioned one. */
  nullId?: string;
  /** The tombstone of the unversioned slot: no unversioned version older than this may come back. */
  cleared?: string;
}

export interface Usage {
  /** Content, counted once for each version. */
  bytes: number;
  /** The same, with copies and parity. */
  stored: number;
  objects: number;
}
