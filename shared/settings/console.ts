import * as z from 'zod';
import { defineSetting, list } from './setting.ts';

/** Nothing but a scheme, a host and a port, because it goes into a Content-Security-Policy. */
export const isOrigin = (text: string): boolean =>
  /^https?:\/\/([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(text) && URL.canParse(text);

const EXPECTED = 'an address without a path, such as https://host:8080';

export const CONSOLE_SETTINGS = {
  scspUrl: defineSetting(
    'console.scspUrl',
    '',
    z.string().refine((text) => text === '' || isOrigin(text), `expected ${EXPECTED}`),
    "Where browsers reach the SCSP port, if a proxy stands in front. Empty means the console's own host name with a node's port.",
  ),
  origins: defineSetting(
    'console.origins',
    [],
    list.refine((origins) => origins.every(isOrigin), `expected each to be ${EXPECTED}`),
    'Where browsers open the console, if that is under another host name than console.scspUrl.',
  ),
};
