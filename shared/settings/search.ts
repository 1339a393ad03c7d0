export const SEARCH_SETTINGS = {};
