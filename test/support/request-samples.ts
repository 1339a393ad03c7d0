// Valid requests for the fuzzer to spoil, as [request line, headers, body]. None names another server, or changes
// a login or a setting. `UPLOAD` stands for the id of an open upload, and `HEX` for a UUID.

const DATE = 'Wed, 01 Jan 2031 00:00:00 GMT';
const MD5 = 'XUFAKrxLKna5cZ2REBfFkg==';
const CONTEXT = 'application/castorcontext';
const DOMAIN = '/_admin/manage/tenants/_system/domains/skep';
const TIMES = 'from=2030-01-01T00:00Z&to=2030-01-02T00:00Z';

export const POLICY = {
  Version: '2012-10-17',
  Statement: [
    {
      Sid: 'one',
      Effect: 'Allow',
      Principal: { user: ['ann', 'bo@skep', '*+acme'], group: 'ops', anonymous: '*' },
      Action: ['GetObject', 's3:List*'],
      Resource: ['/guarded/a*b?', 'arn:aws:s3:::guarded'],
      Condition: {
        IpAddress: { 'aws:SourceIp': ['127.0.0.0/8', '::1/128'] },
        DateLessThan: { CurrentTime: '2031-01-01T00:00:00Z' },
        NumericLessThanIfExists: { 's3:max-keys': 10 },
        StringNotLike: { Referer: '*.test/*', 's3:ExistingObjectTag/k': 'v' },
        Bool: { SecureTransport: false },
        Null: { prefix: 'true' },
      },
    },
    {
      Effect: 'Deny',
      NotPrincipal: { AWS: 'arn:aws:iam:::user/admin' },
      NotAction: 'Get*',
      NotResource: '/guarded/open/*',
    },
  ],
};

export const SEARCHES = [
  'GET /fuzz?format=json&prefix=o&delimiter=/&marker=a&size=5',
  'GET /fuzz?format=xml&fields=name,size,x-tag-meta,tmBorn&sort=size:desc,name&marker=5,a',
  'GET /fuzz?format=json&size>=1&content-length<=100&x-tag-meta=b*e&or=yes&du=withreps',
  'GET /fuzz?format=json&tmBorn>=2020-01-01T00:00:00Z&sort=tmBorn:asc&marker=1700000000.5',
  'GET /fuzz?format=json&versions=previous&name=object&deletemarker=no&versioned=yes&marker=a,HEX',
  'GET /?format=json&domain=skep&stype=named,alias&context=skep/fu*&sort=context,name&marker=skep/fuzz,a',
  'GET /?format=json&domain=skep&contextid=HEX&decorates=HEX&content-type=text/plain&sync=now',
  'GET /?format=xml&domains&prefix=s&marker=a&fields=all',
].map((line) => [line]);

const SCSP = [
  [
    'GET /fuzz/object',
    { Range: 'bytes=0-1,-2,3-', 'If-Range': DATE, 'If-None-Match': '"HEX", W/"a"', Host: 'skep:80' },
  ],
  ['GET /fuzz/object?hashtype=md5&hash=5d41402abc4b2a76b9719d911017c592&newhashtype=sha1&validate=yes'],
  ['HEAD /fuzz/object?verbose=yes&countreps=yes&version=HEX&domain=skep', { 'If-Modified-Since': DATE }],
  ['GET /HEX?alias=yes&cid=HEX&checkintegrity=yes'],
  [
    'POST /fuzz/new',
    { Lifepoint: `[${DATE}] reps=1, deletable=yes, [] delete`, 'Content-MD5': MD5, 'X-Tag-Meta': 'blue' },
    'hello',
  ],
  [
    'POST /fuzz/new?encoding=2:1&segmentsize=1048576&segmentwidth=4096&replicate=1',
    { 'Castor-System-Decorates': 'HEX' },
    'hello',
  ],
  ['APPEND /fuzz/new?gencontentmd5=yes&preserve=yes&index=no', { 'If-Match': '"HEX"', Expect: '100-continue' }, 'more'],
  // With its path cut short this renames the bucket, so the new name is one that is taken.
  ['COPY /fuzz/new?newname=guarded&preserve=yes', { Allow: 'GET, PUT', 'Content-Type': 'text/html; charset=utf-8' }],
  [
    'PUT /guarded?preserve=yes',
    {
      'Content-Type': CONTEXT,
      'Policy-Replicas': 'min:1 max:2 default:1',
      'Policy-ECEncoding': '2:1 anchored',
      'Policy-ECMinStreamSize': '1MB',
      'Policy-Versioning': 'enabled',
    },
  ],
  ['POST /fuzz?admin&recreatecid=HEX', { 'Content-Type': CONTEXT, 'X-Owner-Meta': 'admin@' }],
  ['POST /fuzz/parts?uploadid=UPLOAD&partnumber=2', {}, 'part'],
  ['POST /fuzz/parts?uploadid=UPLOAD', {}, { parts: [{ partNumber: 1, uuid: 'HEX' }] }],
  ['DELETE /fuzz/new?version=HEX&suspendversioning=no'],
  ['SEND /fuzz/object?feedid=7&feedtype=search&timeout=1'],
  ['PUT /guarded?policy', {}, POLICY],
  ['GET /.TOKEN/HEX?domain=skep', { 'X-Forwarded-For': '[::1]:80, 127.0.0.1', Origin: 'http://skep' }],
  [
    'POST /_admin/replica/survey',
    { 'Skep-Replica-Format': '1', 'Skep-Replica-Origin': 'HEX' },
    '\0\0\0\x0f{"contexts":[]}',
  ],
  ...SEARCHES,
];

const TAG = '<Tag><Key>k</Key><Value>v &amp; w</Value></Tag>';
const CHUNKED = {
  'x-amz-content-sha256': 'STREAMING-UNSIGNED-PAYLOAD-TRAILER',
  'content-encoding': 'aws-chunked',
  'x-amz-decoded-content-length': '5',
  'x-amz-trailer': 'x-amz-checksum-crc32',
};
const FORM_POLICY = btoa('{"expiration":"2031-01-01T00:00:00Z","conditions":[["starts-with","$key",""]]}');
const field = (name, value) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`;

export const XML_REQUESTS = [
  ['PUT /fuzz/object?tagging', {}, `<?xml version="1.0" encoding="UTF-8"?><Tagging><TagSet>${TAG}</TagSet></Tagging>`],
  [
    'POST /fuzz?delete',
    {},
    '<Delete><Quiet>true</Quiet><Object><Key>gone</Key><VersionId>HEX</VersionId></Object></Delete>',
  ],
  [
    'POST /fuzz/parts?uploadId=UPLOAD',
    {},
    '<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>"HEX"</ETag><ChecksumCRC32>NhCmhg==</ChecksumCRC32></Part></CompleteMultipartUpload>',
  ],
  [
    'PUT /guarded?lifecycle',
    {},
    `<LifecycleConfiguration><Rule><ID>a</ID><Status>Enabled</Status><Filter><And><Prefix>p</Prefix>${TAG}<ObjectSizeGreaterThan>1</ObjectSizeGreaterThan></And></Filter><Expiration><Date>2031-01-01T00:00:00Z</Date></Expiration><NoncurrentVersionExpiration><NoncurrentDays>2</NoncurrentDays></NoncurrentVersionExpiration></Rule></LifecycleConfiguration>`,
  ],
  [
    'PUT /guarded?cors',
    {},
    '<CORSConfiguration><CORSRule><AllowedOrigin>http://*</AllowedOrigin><AllowedMethod>GET</AllowedMethod><AllowedHeader>x-*</AllowedHeader><ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>5</MaxAgeSeconds></CORSRule></CORSConfiguration>',
  ],
  ['PUT /guarded?versioning', {}, '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>'],
  [
    'PUT /guarded?object-lock',
    {},
    '<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention><Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>',
  ],
  [
    'PUT /guarded/object?retention',
    {},
    '<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2031-01-01T00:00:00.000Z</RetainUntilDate></Retention>',
  ],
  [
    'PUT /fuzz/object?acl',
    {},
    '<AccessControlPolicy><Owner><ID>admin@</ID></Owner><AccessControlList><Grant><Grantee xsi:type="CanonicalUser"><ID>admin@</ID></Grantee><Permission>READ</Permission></Grant></AccessControlList></AccessControlPolicy>',
  ],
];

const S3 = [
  [
    'GET /fuzz/object?response-content-type=text/plain&response-content-disposition=inline',
    { range: 'bytes=1-3', 'if-match': '"HEX"', 'x-amz-checksum-mode': 'ENABLED' },
  ],
  ['HEAD /fuzz/object?partNumber=1&versionId=HEX', { 'x-amz-expected-bucket-owner': 'admin@' }],
  [
    'GET /fuzz/object?attributes',
    { 'x-amz-object-attributes': 'ETag,ObjectParts', 'x-amz-max-parts': '1', 'x-amz-part-number-marker': '0' },
  ],
  ['GET /fuzz?list-type=2&prefix=o&delimiter=/&start-after=a&max-keys=2&encoding-type=url&continuation-token=YQ'],
  ['GET /fuzz?versions&key-marker=a&version-id-marker=HEX&prefix=o'],
  ['GET /fuzz?uploads&key-marker=a&upload-id-marker=UPLOAD&max-uploads=2&delimiter=/'],
  ['GET /fuzz/parts?uploadId=UPLOAD&max-parts=2&part-number-marker=0'],
  ['GET /?max-buckets=1&prefix=f&continuation-token=YQ', { host: 'skep:80' }],
  [
    'OPTIONS /guarded/object',
    { origin: 'http://a', 'access-control-request-method': 'GET', 'access-control-request-headers': 'x-a, x-b' },
  ],
  ['PUT /fuzz/new', CHUNKED, '2\r\nhe\r\n3\r\nllo\r\n0\r\nx-amz-checksum-crc32:NhCmhg==\r\n\r\n'],
  [
    'PUT /fuzz/new',
    {
      'content-md5': MD5,
      'x-amz-tagging': 'a=b&c=%20',
      'x-amz-meta-a': '=?UTF-8?B?w6k=?=',
      'x-amz-grant-read': 'id="admin@"',
      'x-amz-checksum-crc32': 'NhCmhg==',
    },
    'hello',
  ],
  [
    'PUT /guarded/object',
    {
      'x-amz-object-lock-mode': 'GOVERNANCE',
      'x-amz-object-lock-retain-until-date': '2031-01-01T00:00:00Z',
      'x-amz-storage-class': 'STANDARD',
    },
    'hello',
  ],
  [
    'PUT /fuzz/new',
    {
      'x-amz-copy-source': '/fuzz/object?versionId=null',
      'x-amz-metadata-directive': 'REPLACE',
      'x-amz-copy-source-if-modified-since': DATE,
    },
  ],
  [
    'PUT /fuzz/parts?uploadId=UPLOAD&partNumber=3',
    { 'x-amz-copy-source': 'fuzz/object', 'x-amz-copy-source-range': 'bytes=0-2' },
  ],
  ['PUT /guarded?policy', {}, POLICY],
  [
    'POST /fuzz',
    { authorization: '', 'content-type': 'multipart/form-data; boundary=b' },
    `${field('key', 'form')}${field('AWSAccessKeyId', 'KEY')}${field('policy', FORM_POLICY)}${field('signature', MD5)}${field('file', 'hello')}--b--\r\n`,
  ],
  ['GET /fuzz/object', { authorization: `AWS KEY:${MD5}`, date: DATE }],
  ['GET /fuzz/object?AWSAccessKeyId=KEY&Expires=1924992000&Signature=YQ', { authorization: '' }],
  [
    'GET /fuzz/object?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=KEY/20310101/r/s3/aws4_request&X-Amz-Date=20310101T000000Z&X-Amz-Expires=60&X-Amz-SignedHeaders=host&X-Amz-Signature=HEXHEX',
    { authorization: '' },
  ],
  ...XML_REQUESTS,
];

const ADMIN = [
  ['GET /_admin/manage/tenants?size=2&marker=a&prefix=a', { Origin: 'http://skep', 'X-Requested-With': 'x' }],
  [`GET ${DOMAIN}/buckets/fuzz/etc/notes.json`],
  [`GET ${DOMAIN}/buckets/HEX/name`],
  [`PUT ${DOMAIN}/buckets/guarded`, { 'X-Owner-Meta': 'admin@', 'Policy-Versioning': 'enabled', 'If-None-Match': '*' }],
  [`PUT ${DOMAIN}/buckets/guarded/etc/policy.json`, {}, POLICY],
  [
    `POST ${DOMAIN}/buckets/guarded/explain`,
    {},
    {
      action: 'GetObject',
      user: '!ann@skep',
      resource: '/guarded/a',
      conditions: { SourceIp: '127.0.0.1', CurrentTime: '2030-01-01T00:00:00Z' },
    },
  ],
  [`PUT ${DOMAIN}/buckets/guarded/quota/storage/limit?limit=5GB&state=nowrite`],
  [`GET ${DOMAIN}/meter/usage/bytesIn/sum?${TIMES}&groupBy=hour&format=csv`],
  [`GET ${DOMAIN}/meter/usage/bytesSize/max/children?${TIMES}`],
  [
    'PUT /_admin/manage/tenants/acme/etc/idsys.json',
    {},
    { cookieName: 'c', tokenPath: '/.T/', tokenAdmin: 'admin@', local: { users: { ann: { groups: ['ops'] } } } },
  ],
  [`POST ${DOMAIN}/tokens`, { 'X-User-Token-Expires-Meta': '2001-01-01T00:00:00Z', 'X-Owner-Meta': 'admin@' }],
  ['GET /_admin/manage/tokens?owner=admin@&marker=HEX&size=1'],
  ['GET /_admin/manage/tokens/HEX'],
  ['POST /_admin/manage/deleted/HEX/restore?name=back'],
  ['GET /_admin/manage/deleted?size=1&marker=HEX'],
  ['GET /api/storage/nodes/node-1'],
  ['GET /api/storage/replicationfeeds/7'],
  ['GET /api/storage/clusters/skep/settings/policy.replicas'],
  ['GET /console/index.html', { 'If-None-Match': '"a"', 'Accept-Encoding': 'gzip, br' }],
];

export const SAMPLES = {
  scsp: SCSP,
  s3: S3,
  admin: ADMIN,
  metrics: [
    ['GET /metric?name=a', { Accept: 'text/plain' }],
    ['POST /metrics', {}, 'a 1'],
  ],
  peer: [
    ['POST /calls/metrics', {}, { a: 1 }],
    ['PUT /pieces/HEX/HEX?start=0&end=5', {}, 'hello'],
  ],
};
