import { defineSetting, yesNo } from './setting.ts';

export const SEARCH_SETTINGS = {
  caseInsensitive: defineSetting(
    'search.caseInsensitive',
    false,
    yesNo,
    'Whether search filters ignore letter case in names and metadata. The index serves both, so it applies at once.',
  ),
};
