import { defineSetting, number } from './setting.ts';

export const FEED_SETTINGS = {
  sendTimeout: defineSetting(
    'scsp.defaultFeedSendTimeout',
    30,
    number(0.001, 86_400),
    'Seconds for which a SEND, or a remote synchronous write, waits for its feeds.',
  ),
  keepAliveInterval: defineSetting(
    'scsp.keepAliveInterval',
    15,
    number(0.01, 100),
    'Seconds between the newlines that keep the connection of a waiting SEND open.',
  ),
};
