// Arithmetic in GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1. Stored parity depends on every choice in this file.
const POLYNOMIAL = 0x11d;
const POWERS = new Uint8Array(510);
const LOGARITHMS = new Uint8Array(256);
for (let exponent = 0, value = 1; exponent < 255; exponent++) {
  POWERS[exponent] = POWERS[exponent + 255] = value;
  LOGARITHMS[value] = exponent;
  value = (value << 1) ^ (value & 0x80 ? POLYNOMIAL : 0);
}

export type Matrix = number[][];

const logarithm = (value: number): number => LOGARITHMS[value] ?? 0;
const inverse = (value: number): number => POWERS[255 - logarithm(value)] ?? 0;

export const multiply = (a: number, b: number): number => (a && b ? (POWERS[logarithm(a) + logarithm(b)] ?? 0) : 0);

/**
 * How a segment is made from the `k` data segments. Those come first, as they are. Parity rows are a Cauchy matrix, every
 * square part of which can be inverted, so that any `k` segments determine the rest.
 */
export const generatorRow = (k: number, segment: number): number[] =>
  Array.from({ length: k }, (_, column) => (segment < k ? Number(column === segment) : inverse(segment ^ column)));

/** Gauss-Jordan elimination. */
function invert(matrix: Matrix): Matrix {
  const size = matrix.length;
  let rows = matrix.map((row, index) => [...row, ...generatorRow(size, index)]);
  for (let column = 0; column < size; column++) {
    const at = rows.findIndex((row, index) => index >= column && row[column] !== 0);
    const found = rows[at];
    if (!found) throw new RangeError('The segments to decode from must all differ.');
    const scale = inverse(found[column] ?? 0);
    const pivot = found.map((value) => multiply(value, scale));
    rows[at] = rows[column] ?? [];
    rows = rows.map((row, index) =>
      index === column ? pivot : row.map((value, nth) => value ^ multiply(row[column] ?? 0, pivot[nth] ?? 0)),
    );
  }
  return rows.map((row) => row.slice(size));
}

/** The matrix that turns the segments numbered `have` (`k` of them) into those numbered `want`. */
export function recoveryMatrix(have: readonly number[], want: readonly number[]): Matrix {
  const k = have.length;
  const toData = invert(have.map((segment) => generatorRow(k, segment)));
  return want.map((segment) => {
    const row = generatorRow(k, segment);
    return row.map((_, column) =>
      row.reduce((sum, value, nth) => sum ^ multiply(value, toData[nth]?.[column] ?? 0), 0),
    );
  });
}
