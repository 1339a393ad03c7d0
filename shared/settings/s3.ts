import { defineSetting, list } from './setting.ts';

export const S3_SETTINGS = {
  hosts: defineSetting(
    's3.hosts',
    ['localhost'],
    list,
    'Host names of the S3 port that are no storage domain. A request to `bucket.host` addresses that bucket.',
  ),
};
