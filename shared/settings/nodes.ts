import { defineSetting, number } from './setting.ts';

export const NODE_SETTINGS = {
  nodeLostSeconds: defineSetting(
    'health.nodeLostSeconds',
    300,
    number(1),
    'Seconds of silence after which the copies on a node count as lost.',
  ),
};
