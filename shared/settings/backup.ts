import type { z } from 'zod';
import { defineSetting, number } from './setting.ts';

const whole = (min: number, max: number): z.ZodType<number> =>
  number(min, max).refine(Number.isInteger, 'expected a whole number');

export const BACKUP_SETTINGS = {
  everyHours: defineSetting(
    'backup.everyHours',
    1,
    whole(0, 8760),
    'Hours between backups of the embedded catalog to the volumes. 0 stops them.',
  ),
  keep: defineSetting('backup.keep', 3, whole(1, 1000), 'How many backups of the catalog the volumes keep.'),
  copies: defineSetting(
    'backup.copies',
    2,
    whole(1, 100),
    'On how many volumes each backup of the catalog is put, if there are that many.',
  ),
};
