/** What S3 keeps with a version, besides its headers. */
export interface S3Fields {
  /** Without quotes, where it is not the content's MD5. */
  etag?: string;
  tags?: [key: string, value: string][];
}
