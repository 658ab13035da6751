const MAX_BYTES_FOR_ONE = 2 * 1024 * 1024;
const MAX_BYTES_FOR_ALL = 32 * 1024 * 1024;
const PLACE_BYTES = 24;
/** A view pins all of its buffer. One of a buffer that is larger than a socket's is copied, unless it is most of that. */
const MAX_SHARED_BYTES = 64 * 1024;

let heldByAll = 0;

/** Counts bytes that are held elsewhere, or gives them back. False if that has passed the limit. */
export const changeHeldBytes = (bytes: number): boolean => (heldByAll += bytes) <= MAX_BYTES_FOR_ALL;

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
  /** With the rest of the buffers that its chunks lie in. */
  #pinnedBytes = 0;

  /** False if the chunk would pass a limit. */
  add(data: Buffer | string): boolean {
    const isText = typeof data === 'string';
    const size = data.length + PLACE_BYTES;
    if (this.#bytes + size > MAX_BYTES_FOR_ONE) return false;
    const whole = isText ? data : data.buffer;
    const isSliver = typeof whole !== 'string' && whole.byteLength > MAX_SHARED_BYTES + 2 * data.length;
    const chunk = isSliver ? Buffer.from(data) : data;
    const source = isSliver ? (chunk as Buffer).buffer : whole;
    const sources = this.#sources;
    const isNew = sources.length === 0 || sources[sources.length - 1] !== source;
    const cost = typeof source === 'string' ? size : PLACE_BYTES + (isNew ? source.byteLength : 0);
    if (heldByAll + cost > MAX_BYTES_FOR_ALL) return false;
    if (isNew) sources.push(source);
    this.#places.push(sources.length - 1, typeof chunk === 'string' ? 0 : chunk.byteOffset, chunk.length);
    this.#bytes += size;
    this.#pinnedBytes += cost;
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
    heldByAll -= this.#pinnedBytes;
    this.#sources = [];
    this.#places = [];
    this.#bytes = this.#pinnedBytes = 0;
  }
}

export const asBuffer = (chunk: unknown): Buffer | undefined =>
  Buffer.isBuffer(chunk)
    ? chunk
    : chunk instanceof Uint8Array
      ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
      : undefined;
