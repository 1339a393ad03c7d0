import { defineSetting, oneOf } from './setting.ts';

export const OBJECT_SETTINGS = {
  versioning: defineSetting(
    'policy.versioning',
    'allowed',
    oneOf('disallowed', 'suspended', 'allowed'),
    'Whether domains and buckets may keep versions.',
  ),
};
