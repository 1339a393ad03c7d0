// A `+` that was not percent-encoded in a query string arrives as a space.
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[ +-]\d\d:?\d\d)?)?$/;

/** An ISO 8601 day or time, in UTC unless it has an offset. */
export function parseIsoTime(text: string): number | undefined {
  const [, day, time = '00:00', zone = 'Z'] = ISO_TIME.exec(text.toUpperCase()) ?? [];
  const parsed = Date.parse(`${day}T${time}${zone.replace(' ', '+')}`);
  // Date.parse takes 30 February for a day in March.
  return day && Number.isFinite(parsed) && new Date(day).toISOString().startsWith(day) ? parsed : undefined;
}

/** S3 takes no space in place of the `T` or the `+`. */
export const parseS3Time = (text: string): number | undefined => (text.includes(' ') ? undefined : parseIsoTime(text));

export const isoTime = (time: number): string => new Date(time).toISOString();

/** For an answer that has the field whether or not the time is known. */
export const isoTimeOrNull = (time: number | undefined): string | null => (time === undefined ? null : isoTime(time));
