import * as z from 'zod';

/** One cluster setting. `parser` takes a JSON value, or the text after `=` in `--set`. */
export interface Setting<T = unknown> {
  name: string;
  default: T;
  parser: z.ZodType<T>;
  meaning: string;
}

export const defineSetting = <T>(
  name: string,
  fallback: NoInfer<T>,
  parser: z.ZodType<T>,
  meaning: string,
): Setting<T> => ({
  name,
  default: fallback,
  parser,
  meaning,
});

export const number = (min: number, max: number = Number.MAX_SAFE_INTEGER): z.ZodType<number> =>
  z.preprocess(
    (value) => (typeof value === 'string' && value.trim() ? Number(value) : value),
    z.number().min(min).max(max),
  );

export const yesNo: z.ZodType<boolean> = z.union([z.boolean(), z.stringbool()], { error: 'expected true or false' });

export const oneOf = <const T extends string>(...choices: [T, ...T[]]): z.ZodType<T> =>
  z.preprocess((value) => (typeof value === 'string' ? value.toLowerCase() : value), z.enum(choices));

/** A JSON array, or text with commas between the items. */
export const list: z.ZodType<string[]> = z.preprocess(
  (value) => (typeof value === 'string' ? value.split(/[\s,"[\]]+/).filter(Boolean) : value),
  z.array(z.string()),
);
