import type { Batch } from './batch.ts';
import type { BlobRef } from './blob-rows.ts';
import { stageJoin } from './blobs.ts';
import { blobKey } from './keys/objects.ts';

/** Wider makes reads shallower and each append dearer. */
const FAN_OUT = 8;
/** Of a commit's 100 rows, the rest are for new joins and for the object. */
const ROWS_FOR_PARTS = 72;

/** A join that appends made, which says how many writes it holds. */
type Appended = BlobRef & { writes?: number };

const digitSum = (count: number): number => [...count.toString(FAN_OUT)].reduce((sum, digit) => sum + Number(digit), 0);

/**
 * Stages `base` followed by `added`, moving no content. The parts of the top join are the digits of the number of
 * writes in base 8: so many trees of 64 writes, of 8 and of 1. An append adds one and carries, so its rows and the
 * depth of a read grow with the logarithm of that number.
 */
export async function stageAppend(batch: Batch, base: Appended, added: BlobRef): Promise<Appended> {
  let [trees, writes]: [BlobRef[], number] = [[base], 1];
  if (base.writes) {
    const parts = (await batch.services.table.get(blobKey(base.id)))?.value.parts;
    // Where the new content's own rows leave no room, the count starts again above the whole old tree.
    if (parts?.length === digitSum(base.writes) && batch.size + parts.length <= ROWS_FOR_PARTS)
      [trees, writes] = [[...parts], base.writes];
  }
  trees.push(added);
  writes++;
  for (let carry = writes; carry % FAN_OUT === 0; carry /= FAN_OUT) {
    const full = trees.splice(-FAN_OUT);
    trees.push(await stageJoin(batch, full));
  }
  return { ...(await stageJoin(batch, trees)), writes };
}
