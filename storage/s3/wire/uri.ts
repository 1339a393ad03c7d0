const UNRESERVED = /^[\w.~-]*$/;

/** Percent-encodes everything but RFC 3986's unreserved characters, as signatures and listings do. */
export const uriEncode = (text: string): string =>
  UNRESERVED.test(text)
    ? text
    : encodeURIComponent(text.toWellFormed()).replace(
        /[!'()*]/g,
        (found) => `%${found.charCodeAt(0).toString(16).toUpperCase()}`,
      );

export const uriEncodePath = (text: string): string => uriEncode(text).replaceAll('%2F', '/');
