/** Types that a browser runs as a page, and those that it would guess at. */
const ACTIVE = /html|[/+]xml\b|\/xsl|unknown|\*|^multipart\//i;
const WELL_FORMED = /^[\w.+-]+\/[\w.+-]+ *(;|$)/;

export const SANDBOX = 'sandbox allow-scripts';

/** Whether content of this type needs `Content-Security-Policy: SANDBOX` to keep it from its viewer's cookie. */
export const needsSandbox = (contentType: string): boolean =>
  ACTIVE.test(contentType) || !WELL_FORMED.test(contentType);
