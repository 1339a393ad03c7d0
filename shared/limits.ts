export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

// docs/limits.md states each of these, and a test holds it to them.

/** What a caller may send. */
export const LIMITS = {
  objectNameBytes: 1024,
  bucketNameBytes: 255,
  domainNameLength: 253,
  storedHeaders: 500,
  storedHeaderBytes: 16 * KIB,
  storedHeadersBytes: 32 * KIB,
  requestHeadBytes: 64 * KIB,
  documentBytes: 256 * KIB,
  documentsPerContext: 100,
  jsonDepth: 64,
  xmlBodyBytes: 2 * MIB,
  listingDefaultRows: 1000,
  listingRows: 50_000,
  rangesPerRequest: 100,
  partsPerUpload: 10_000,
  feeds: 24,
  userNameBytes: 256,
  passwordBytes: 1024,
  newPasswordsPerWrite: 200,
  policyStatements: 1000,
  policyPatterns: 5000,
  policySearchCost: 1024,
  policyForeignRealms: 200,
  /** The domains and buckets below a context whose policies one request reads. */
  contextsBelow: 10_000,
  patternLength: 2048,
  searchFilters: 100,
  searchSortKeys: 16,
  usageRows: 250_000,
  loginsWaiting: 256,
  directoryHosts: 8,
  sendTimeoutSeconds: 86_400,
  deadJobsCounted: 1000,
} as const;

export const S3_LIMITS = {
  smallestPartBytes: 5 * MIB,
  rowsPerPage: 1000,
  bucketsPerPage: 10_000,
  keysPerDelete: 1000,
  objectTags: 10,
  bucketTags: 50,
  tagKeyLength: 128,
  tagValueLength: 256,
  grants: 100,
  corsRules: 100,
  lifecycleRules: 1000,
  lifecycleIdLength: 255,
  lifecycleDays: 1_000_000,
  lifecycleKeptVersions: 100,
  retentionDays: 36_500,
  retentionYears: 100,
  clockSkewSeconds: 15 * 60,
  presignedSeconds: 7 * 24 * 3600,
  /** Everything before the file, which is held in memory. */
  formFieldsBytes: 64 * KIB,
  trailerBytes: 4 * KIB,
  shortXmlBytes: 64 * KIB,
  xmlDepth: 16,
  /** Room for 10,000 parts, each with its number, ETag and checksum. */
  xmlTags: 100_000,
  xmlTagLength: 1024,
} as const;

export const PROTECTION_LIMITS = {
  copies: 20,
  dataSegments: 32,
  paritySegments: 8,
  /** A row of a commit each. */
  segments: 36,
  segmentBytes: { min: MIB, max: 4 * GIB },
  segmentWidth: { min: 4 * KIB, max: 4 * MIB },
  /** As many as one row can list. */
  setsPerWrite: 4000,
} as const;

/** What each port of a process carries at once, and how long it waits. */
export const PORT_LIMITS = {
  connections: 4096,
  surplusConnections: 1024,
  surplusSeconds: 5,
  requestsInFlight: 2048,
  pipelinedRequests: 128,
  /** Of the bodies that are read whole, such as JSON and XML. Objects stream, and do not count. */
  heldBodyBytes: 64 * MIB,
  /** So that a few large documents cannot shut out every small one. */
  uncountedBodyBytes: 16 * KIB,
  requestHeadSeconds: 60,
  idleSeconds: 120,
  /** So that a client which trickles cannot hold up a stop until the service manager kills the process. */
  stopSeconds: 120,
};
export type PortLimits = Readonly<typeof PORT_LIMITS>;

/** Between nodes, where one client's request becomes a request for each piece. */
export const PEER_PORT_LIMITS: PortLimits = { ...PORT_LIMITS, connections: 16_384, requestsInFlight: 16_384 };

/** What the parts of a cluster, and two sites, may send each other. */
export const LINK_LIMITS = {
  peerCallBytes: 8 * MIB,
  signatureSeconds: 5 * 60,
  /** Lambda returns 6 MB at most, and a body grows by a third in base64. */
  lambdaAnswerBytes: 4_400_000,
  /** Room for a context with all the documents that it may have. */
  replicaMessageBytes: 64 * MIB,
} as const;

/** What DynamoDB and SQS allow. The embedded engines refuse the same, so what works on one works on both. */
export const ENGINE_LIMITS = {
  sortKeyBytes: 1024,
  /** Both keys together. LMDB's bound, which is below DynamoDB's. */
  keyBytes: 1970,
  /** DynamoDB's 400 KiB, less room for keys and attribute names. */
  valueBytes: 396 * KIB,
  commitWrites: 100,
  commitBytes: 4_000_000,
  pageBytes: MIB,
  messageBytes: 256 * KIB,
  messageDelaySeconds: 900,
  messagesPerReceive: 10,
  receivesBeforeDead: 5,
} as const;
