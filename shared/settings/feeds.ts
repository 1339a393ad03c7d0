export const FEED_SETTINGS = {};
