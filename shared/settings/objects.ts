import { defineSetting, list, number, oneOf, yesNo } from './setting.ts';

export const OBJECT_SETTINGS = {
  versioning: defineSetting(
    'policy.versioning',
    'allowed',
    oneOf('disallowed', 'suspended', 'allowed'),
    'Whether domains and buckets may keep versions. disallowed removes the old versions that are not locked.',
  ),
  abandonedUploadSeconds: defineSetting(
    'health.abandonedUploadSeconds',
    604_800,
    number(1, 3.2e9),
    'Seconds without a new part after which a multipart upload is aborted. A shorter time applies to new uploads.',
  ),
  autoRecursiveDelete: defineSetting(
    'scsp.autoRecursiveDelete',
    false,
    yesNo,
    'Whether an SCSP DELETE of a domain or bucket works without the argument recursive.',
  ),
  allowPutCreate: defineSetting(
    'scsp.allowPutCreate',
    false,
    yesNo,
    'Whether an SCSP PUT creates a missing named object without the argument putcreate.',
  ),
  sandboxPages: defineSetting(
    'scsp.sandboxPages',
    true,
    yesNo,
    "Whether HTML, SVG and XML objects are served in a sandbox, so that a page cannot act with its viewer's cookie.",
  ),
  filterResponseHeaders: defineSetting(
    'scsp.filterResponseHeaders',
    'none',
    oneOf('none', 'whitelist', 'blacklist'),
    'Which list filters the optional headers of SCSP GET and HEAD answers.',
  ),
  filterResponseBlacklist: defineSetting(
    'scsp.filterResponseBlacklist',
    [],
    list,
    'The headers that blacklist filtering removes, in any letter case.',
  ),
  filterResponseWhitelist: defineSetting(
    'scsp.filterResponseWhitelist',
    [],
    list,
    'The optional headers that whitelist filtering keeps, in any letter case.',
  ),
};
