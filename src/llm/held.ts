const MAX_BYTES_FOR_ONE = 2 * 1024 * 1024;
const MAX_BYTES_FOR_ALL = 32 * 1024 * 1024;
/** What holding a chunk costs beyond its bytes. */
const CHUNK_OVERHEAD = 128;

let heldByAll = 0;

/** The bytes of a call in flight, put off for parsing in case it is never needed. Nothing is copied. */
export class Held<Chunk extends Buffer | string> {
  #chunks: Chunk[] = [];
  #bytes = 0;

  /** False if the chunk would pass a limit. */
  add(chunk: Chunk): boolean {
    const cost = chunk.length + CHUNK_OVERHEAD;
    if (this.#bytes + cost > MAX_BYTES_FOR_ONE || heldByAll + cost > MAX_BYTES_FOR_ALL) return false;
    this.#chunks.push(chunk);
    this.#bytes += cost;
    heldByAll += cost;
    return true;
  }

  get chunks(): readonly Chunk[] {
    return this.#chunks;
  }

  release(): Chunk[] {
    const chunks = this.#chunks;
    heldByAll -= this.#bytes;
    this.#chunks = [];
    this.#bytes = 0;
    return chunks;
  }
}

export const asBuffer = (chunk: unknown): Buffer | undefined =>
  Buffer.isBuffer(chunk)
    ? chunk
    : chunk instanceof Uint8Array
      ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
      : undefined;
