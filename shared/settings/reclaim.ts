import { defineSetting, number } from './setting.ts';

export const RECLAIM_SETTINGS = {
  recursiveDeleteDelay: defineSetting(
    'health.recursiveDeleteDelay',
    604_800,
    number(0, 3.2e9),
    'Seconds for which a deleted tenant, domain or bucket can be restored, before its space is reclaimed.',
  ),
  objectsPerSecond: defineSetting(
    'health.reclaimObjectsPerSecond',
    6000,
    number(1),
    'The most objects that one recursive delete reclaims in a second, so that requests keep their share of the machine.',
  ),
  blobGraceSeconds: defineSetting(
    'health.blobGraceSeconds',
    60,
    number(0, 3.2e7),
    'Seconds for which replaced or deleted content stays on disk for reads under way. Content in parts stays up to 60 times as long.',
  ),
};
