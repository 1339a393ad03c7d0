// Reed-Solomon as a textbook has it, a byte at a time. It shares no code with the product.

/** Long multiplication of polynomials over GF(2), modulo x^8 + x^4 + x^3 + x^2 + 1. */
function times(a, b) {
  let product = 0;
  for (let [shifted, rest] = [a, b]; rest > 0; rest >>= 1) {
    if (rest & 1) product ^= shifted;
    shifted = shifted & 0x80 ? (shifted << 1) ^ 0x11d : shifted << 1;
  }
  return product;
}

const EXP = new Uint8Array(255);
const LOG = new Uint8Array(256);
for (let [power, value] = [0, 1]; power < 255; [power, value] = [power + 1, times(value, 2)]) {
  EXP[power] = value;
  LOG[value] = power;
}

const multiply = (a, b) => (a === 0 || b === 0 ? 0 : EXP[(LOG[a] + LOG[b]) % 255]);
const reciprocal = (value) => EXP[(255 - LOG[value]) % 255];

/** Each output is the sum of the shards, weighted by a row of the matrix. */
export function referenceProduct(matrix, shards) {
  return matrix.map((row) => {
    const output = Buffer.alloc(shards[0].length);
    for (const [column, shard] of shards.entries()) {
      for (let at = 0; at < shard.length; at++) output[at] ^= multiply(row[column], shard[at]);
    }
    return output;
  });
}

/** Parity by the Cauchy matrix 1 / (x + y), where x numbers a parity segment and y a data segment. */
export function referenceParity(data, p) {
  const matrix = Array.from({ length: p }, (_, row) =>
    data.map((_, column) => reciprocal((data.length + row) ^ column)),
  );
  return referenceProduct(matrix, data);
}
