import { localVolume } from '../../../storage/peer/pieces.ts';
import { reach, Silence } from '../world/network.ts';

/** Another node's volume, across the simulated network. */
export function remoteVolume({ transport }, member, id, silent = () => undefined) {
  const there = (work) =>
    reach(transport.process, member, async (node) => work(localVolume(node, id))).catch((error) => {
      if (error instanceof Silence) silent();
      throw error;
    });
  return {
    id,
    create(piece, purpose) {
      const chunks = [];
      const store = async (volume) => {
        const writer = volume.create(piece, purpose);
        for (const chunk of chunks) await writer.write(chunk);
        await writer.finish();
      };
      return {
        write: async (chunk) => void chunks.push(Buffer.from(chunk)),
        finish: () => there(store),
        abort: async () => undefined,
      };
    },
    async *read(piece, start, end) {
      yield* await there(async (volume) => {
        const chunks = [];
        for await (const chunk of volume.read(piece, start, end)) chunks.push(chunk);
        return chunks;
      });
    },
    purposeOf: (piece) => there((volume) => volume.purposeOf(piece)),
    verify: (pieces) => there((volume) => volume.verify(pieces)),
    remove: (ids) => there((volume) => volume.remove(ids)),
    list: (cursor) => there((volume) => volume.list(cursor)),
  };
}
