const MAX_BYTES_FOR_ONE = 2 * 1024 * 1024;
const MAX_BYTES_FOR_ALL = 32 * 1024 * 1024;
const PLACE_BYTES = 24;

let heldByAll = 0;

function* chunksAt(places: number[], sources: (ArrayBufferLike | string)[]): Generator<Buffer> {
  for (let at = 0; at < places.length; at += 3) {
    const source = sources[places[at]!]!;
    // A buffer that the host has transferred elsewhere is empty.
    if (typeof source === 'string') yield Buffer.from(source);
    else if (source.byteLength > 0) yield Buffer.from(source, places[at + 1], places[at + 2]);
  }
}

/**
 * The bytes of a call in flight, put off for parsing in case it is never needed. Nothing is copied. A stream's chunks
 * are small views of a few socket buffers, so only those buffers are held, with where each chunk lies in them.
 */
export class Held {
  #sources: (ArrayBufferLike | string)[] = [];
  /** Three numbers for each chunk: its source, its offset and its length. */
  #places: number[] = [];
  #bytes = 0;

  /** False if the chunk would pass a limit. */
  add(chunk: Buffer | string): boolean {
    const isText = typeof chunk === 'string';
    const cost = chunk.length + PLACE_BYTES;
    if (this.#bytes + cost > MAX_BYTES_FOR_ONE || heldByAll + cost > MAX_BYTES_FOR_ALL) return false;
    const source = isText ? chunk : chunk.buffer;
    const sources = this.#sources;
    if (sources.length === 0 || sources[sources.length - 1] !== source) sources.push(source);
    this.#places.push(sources.length - 1, isText ? 0 : chunk.byteOffset, chunk.length);
    this.#bytes += cost;
    heldByAll += cost;
    return true;
  }

  /** Somewhat more than its chunks have. */
  get bytes(): number {
    return this.#bytes;
  }

  /** What it holds now. They can still be read after `release`. */
  chunks(): Iterable<Buffer> {
    return chunksAt(this.#places, this.#sources);
  }

  read(): Buffer {
    return Buffer.concat([...this.chunks()]);
  }

  text(): string {
    const [first] = this.#sources;
    return this.#places.length === 3 && typeof first === 'string' ? first : this.read().toString();
  }

  release(): void {
    if (this.#bytes === 0) return;
    heldByAll -= this.#bytes;
    this.#sources = [];
    this.#places = [];
    this.#bytes = 0;
  }
}

export const asBuffer = (chunk: unknown): Buffer | undefined =>
  Buffer.isBuffer(chunk)
    ? chunk
    : chunk instanceof Uint8Array
      ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
      : undefined;
