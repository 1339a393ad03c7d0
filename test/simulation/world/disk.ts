import { SECOND } from '../../../shared/clock.ts';
import { SkepError } from '../../../shared/errors.ts';
import { GIB } from '../../../shared/limits.ts';
import { volumeFull } from '../../../storage/volumes/space.ts';
import { verifyByReading } from '../../../storage/volumes/volume.ts';
import { never } from './process.ts';

const PAGE_PIECES = 16;
/** When the system writes out by itself what nobody has synced. */
const WRITE_BACK_MILLISECONDS = 5 * SECOND;

/** A disk with a cache: a change is seen at once, and may be undone by a power cut until it is synced. */
export class Disk {
  /** By id, as `{ bytes, purpose }`. A piece that has rotted has no bytes. */
  pieces = new Map();
  /** What each changed piece was when it was last synced. */
  #unsynced = new Map();
  fullUntil = 0;
  broken = false;

  constructor(world, id, path) {
    [this.world, this.id, this.path] = [world, id, path];
  }

  #set(id, piece) {
    if (piece) this.pieces.set(id, piece);
    else this.pieces.delete(id);
  }

  #change(id, piece) {
    const change = { before: (this.#unsynced.get(id) ?? { before: this.pieces.get(id) }).before };
    this.#unsynced.set(id, change);
    this.#set(id, piece);
    const synced = () => this.#unsynced.get(id) === change && this.#unsynced.delete(id);
    this.world.scheduler.after(WRITE_BACK_MILLISECONDS, synced);
    return synced;
  }

  powerCut() {
    for (const [id, { before }] of this.#unsynced) {
      if (this.world.random.chance(0.3)) continue;
      this.world.note(before ? 'lost unsynced removal' : 'lost unsynced write', id);
      this.#set(id, before);
    }
    this.#unsynced.clear();
  }

  #requireSound() {
    if (this.broken) throw new SkepError('unavailable', `The volume ${this.id} failed: EIO.`);
  }

  #requireRoom() {
    this.#requireSound();
    if (this.fullUntil <= this.world.scheduler.elapsed) return;
    this.world.note('write to a full disk');
    throw volumeFull(this.id);
  }

  #piece(id) {
    this.#requireSound();
    const piece = this.pieces.get(id);
    if (!piece?.bytes) throw new SkepError('damaged', `Piece ${id} cannot be read on the volume ${this.id}.`);
    return piece;
  }

  #writer(process, id, purpose) {
    const { world } = this;
    const chunks = [];
    return {
      write: async (chunk) => {
        this.#requireRoom();
        chunks.push(chunk);
      },
      finish: async () => {
        if (!process.survives()) return never();
        this.#requireRoom();
        if (this.pieces.has(id)) world.violate('pieces are immutable', `${id} was written twice on ${this.path}.`);
        world.trace(() => `${this.path} writes ${id}`);
        const synced = this.#change(id, { bytes: Buffer.concat(chunks), purpose });
        if (!process.survives()) return never();
        await this.sync(process, synced);
        if (!process.survives()) return never();
      },
      abort: async () => undefined,
    };
  }

  async sync(process, synced) {
    await process.resume();
    if (this.world.strikes('failed sync')) throw new SkepError('unavailable', `The volume ${this.id} failed: EIO.`);
    synced();
  }

  /** The disk as one process has it open. Like the real one, it syncs what it writes and not what it removes. */
  volume(process) {
    const pieceNow = async (id) => {
      await process.resume();
      return this.#piece(id);
    };
    async function* read(id, start, end) {
      const { bytes } = await pieceNow(id);
      if (end > bytes.length) throw new SkepError('damaged', `Piece ${id} is too short.`);
      yield Buffer.from(bytes.subarray(start, end));
    }
    return {
      id: this.id,
      create: (id, purpose) => this.#writer(process, id, purpose),
      read,
      purposeOf: async (id) => (await pieceNow(id)).purpose,
      verify: (pieces) => verifyByReading(read, pieces),
      remove: async (ids) => {
        await process.resume();
        this.#requireSound();
        for (const id of ids) {
          if (!process.survives()) return never();
          this.world.trace(() => `${this.path} removes ${id}`);
          this.world.onRemove(this.id, id);
          if (this.pieces.has(id)) this.#change(id, undefined);
        }
      },
      list: async (cursor = '') => {
        await process.resume();
        this.#requireSound();
        const after = [...this.pieces.keys()].filter((id) => id > cursor).sort();
        const ids = after.slice(0, PAGE_PIECES);
        return { ids, cursor: after.length > ids.length ? ids.at(-1) : undefined };
      },
      report: async () => {
        this.#requireSound();
        const freeBytes = this.fullUntil > this.world.scheduler.elapsed ? 0 : 100 * GIB;
        return { id: this.id, path: this.path, capacityBytes: 100 * GIB, freeBytes };
      },
      close: async () => undefined,
    };
  }
}
