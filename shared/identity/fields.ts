import * as z from 'zod';

/** An object with just these fields, whose names may be written in any letter case. */
export function fieldsOf<Shape extends z.ZodRawShape>(shape: Shape) {
  const proper = new Map(Object.keys(shape).map((name) => [name.toLowerCase(), name]));
  return z.preprocess((value, context) => {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const fields = new Map<string, unknown>();
    for (const [given, inner] of Object.entries(value)) {
      const name = proper.get(given.toLowerCase()) ?? given;
      if (fields.has(name)) context.addIssue({ code: 'custom', path: [name], message: 'is given twice' });
      fields.set(name, inner);
    }
    return Object.fromEntries(fields);
  }, z.strictObject(shape));
}
