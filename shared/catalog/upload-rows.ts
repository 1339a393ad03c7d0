import type { StoredHeaders } from '../headers.ts';
import type { Owner } from '../identity/principal.ts';
import type { Wish } from '../nodes/wish.ts';
import type { BlobRef } from './blob-rows.ts';
import type { Usage, Version } from './rows.ts';

/** What a write makes of a name, apart from its content. An upload keeps it from its start to its completion. */
export interface WriteIntent {
  name: string;
  by: Owner | undefined;
  headers: StoredHeaders;
  /** Of a new object. The default is `named`. An immutable object's name is a stamp, and becomes its id. */
  kind?: Version['kind'];
  /** If not the writer, or for an update, the present owner. */
  owner?: Owner;
  fields?: Pick<Version, 'lock' | 's3'>;
  decorates?: Version['decorates'];
  /** Present if it builds on an object that is there. */
  update?: {
    /** What becomes of that object's content. */
    content: 'replace' | 'append' | 'keep';
    /** Whether `headers` are laid over its headers, or replace them. */
    mergeHeaders: boolean;
    /** A missing object is made, not refused. */
    orCreate?: boolean;
    /** The version to build on, if not the current one. */
    versionId?: string;
    newName?: string;
  };
  /** The new version takes the place of the current one, even where versions are kept. */
  inPlace?: boolean;
}

export interface Upload extends WriteIntent {
  /** 98 hex digits, in the order of the starts. */
  id: string;
  startedAt: number;
  /** What the front that started it needs again later, such as S3's checksum algorithm. */
  notes?: Record<string, string>;
  /** How its parts are to be protected. */
  wish?: Wish;
  /** Completed or aborted: nothing may be added, and a job is clearing its rows. */
  closed?: true;
  /** How much of the usage of its remaining parts the completion has already taken off the meters. */
  settled?: Usage;
}

/** How many uploads a name has. */
export interface UploadCount {
  open: number;
  closed: number;
}

export interface Part {
  number: number;
  /** A stamp: SCSP's Content-UUID. Sending the same bytes again keeps it. */
  id: string;
  writtenAt: number;
  size: number;
  md5: string;
  /** S3's checksum of the part, as that front wrote it. */
  checksum?: string;
  blob?: BlobRef;
}
