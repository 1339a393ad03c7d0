import { defineSetting, number, yesNo } from './setting.ts';

export const METERING_SETTINGS = {
  enabled: defineSetting(
    'metering.enabled',
    true,
    yesNo,
    'Whether requests and their bytes are counted. Bandwidth quotas rest on that count. Storage is always counted.',
  ),
  retentionDays: defineSetting(
    'metering.retentionDays',
    400,
    number(1, 36_500),
    'Days for which usage history is kept. Current usage is never dropped.',
  ),
};
