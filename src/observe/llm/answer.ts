import { brotliDecompressSync, unzipSync, zlibConstants, zstdDecompressSync } from '../../base/natives';
import { now } from '../../base/time/now';
import { Backlog } from './backlog';
import { readEvent } from './events';
import { EventStreamFramer, type Framer, LineFramer, parseJson } from './framing';
import { Held } from './held';
import { Tally } from './tally';

/** Usage stands at the end of an answer that is too large to hold, such as an image or many vectors. */
const TAIL_BYTES = 4096;
const MAX_INFLATED_BYTES = 16 * 1024 * 1024;

function inflate(encoding: string, bytes: Buffer): Buffer | undefined {
  if (bytes.length === 0) return bytes;
  // A flush, so that a stream that was cut short gives what it has.
  const options = (finishFlush: number): object => ({ finishFlush, maxOutputLength: MAX_INFLATED_BYTES });
  try {
    if (/^(x-)?gzip$|^deflate$/.test(encoding)) return unzipSync(bytes, options(zlibConstants.Z_SYNC_FLUSH));
    if (encoding === 'br') return brotliDecompressSync(bytes, options(zlibConstants.BROTLI_OPERATION_FLUSH));
    return encoding === 'zstd' ? zstdDecompressSync?.(bytes, options(1)) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The body of a response. Its chunks are only held while the client is there. They are parsed once it has left, or
 * when there is no room to hold more. A compressed or unframed body can only be parsed whole, at its end.
 */
export class Answer {
  readonly tally: Tally = new Tally();
  bytes = 0;
  bytesAfterCut = 0;
  /** When it was first seen, after the cancel, to have text. */
  firstTextAt: number | undefined;
  readonly #held = new Held();
  readonly #backlog = new Backlog((bytes) => this.#framer!.push(bytes));
  #framer: Framer | undefined;
  #lost = false;
  #isCut = false;
  #tail: Buffer | undefined;

  constructor(
    contentType: string,
    private readonly encoding: string | undefined,
  ) {
    if (/amazon\.eventstream/.test(contentType)) this.#framer = new EventStreamFramer(this.#onMessage);
    else if (/event-stream|ndjson|jsonl/.test(contentType)) this.#framer = new LineFramer(this.#onMessage);
    else this.#lost = /^(audio|image|video)\//.test(contentType);
  }

  get streams(): boolean {
    return this.#framer !== undefined;
  }

  /** False if the figures would be made up. */
  get readable(): boolean {
    return !this.#lost && !this.#framer?.lostData && this.tally.understood;
  }

  /** Whether the tally has all that has been given to it to parse. */
  get isCaughtUp(): boolean {
    return this.#backlog.isEmpty;
  }

  catchUp(): void {
    this.#backlog.read(Infinity);
  }

  push(chunk: Buffer, afterCancel: boolean): void {
    const framer = this.encoding === undefined ? this.#framer : undefined;
    this.bytes += chunk.length;
    if (afterCancel) this.bytesAfterCut += chunk.length;
    if (this.#tail) this.#tail = Buffer.concat([this.#tail, chunk.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
    if (this.#lost || (!(framer && afterCancel) && this.#held.add(chunk))) return;
    if (!framer) {
      this.#lost = true;
      if (this.encoding === undefined) this.#tail = Buffer.from(chunk.subarray(-TAIL_BYTES));
      return this.release();
    }
    this.readSoFar();
    if (afterCancel) this.#cut();
    this.#backlog.add([chunk], chunk.length);
    if (!afterCancel || this.firstTextAt !== undefined) return;
    const cameAt = now();
    this.#backlog.afterwards(() => this.tally.hasText && (this.firstTextAt ??= cameAt));
  }

  /** Parses what a plain stream has sent so far. */
  readSoFar(): void {
    if (!this.#framer || this.encoding !== undefined) return;
    this.#backlog.add(this.#held.chunks(), this.#held.bytes);
    this.release();
  }

  /** Parses what is still held, and then calls `done`. */
  finish(done?: () => void): void {
    this.readSoFar();
    if (this.#tail) this.#parseTail(this.#tail.toString());
    else if (this.#held.bytes > 0 && !this.#lost) this.#parseWhole(this.#held.read());
    this.#backlog.afterwards(() => (this.#framer?.end(), done?.()));
    this.release();
  }

  release(): void {
    this.#held.release();
  }

  #cut(): void {
    if (!this.#isCut) this.#backlog.afterwards(() => this.tally.cut());
    this.#isCut = true;
  }

  #parseTail(text: string): void {
    const from = Math.max(text.lastIndexOf('"usage"'), text.lastIndexOf('"usageMetadata"'), text.lastIndexOf('"meta"'));
    const json = from < 0 ? undefined : parseJson(`{${text.slice(from)}`);
    this.#tail = undefined;
    this.#lost = json === undefined;
    this.#cut();
    this.#onMessage(json);
  }

  #parseWhole(wire: Buffer): void {
    const decode = (bytes: Buffer): Buffer | undefined =>
      this.encoding === undefined ? bytes : inflate(this.encoding, bytes);
    const body = decode(wire);
    const requestEndedAt = decode(wire.subarray(0, wire.length - this.bytesAfterCut))?.length ?? 0;
    if (!body) return void (this.#lost = true);

    const json = this.#framer ? undefined : parseJson(body.toString());
    if (json === undefined) {
      // Some servers stream under a content type that does not say so.
      this.#framer ??= new LineFramer(this.#onMessage);
      this.#backlog.add([body.subarray(0, requestEndedAt)], requestEndedAt);
      this.#cut();
      return this.#backlog.add([body.subarray(requestEndedAt)], body.length - requestEndedAt);
    }
    // Gemini can also stream one long array. An answer that comes in one piece is all after the cancel.
    const messages: unknown[] = Array.isArray(json) ? json : [json];
    const before = Math.min(messages.length - 1, Math.round((messages.length * requestEndedAt) / body.length));
    for (const [index, message] of messages.entries()) {
      if (index === before) this.#cut();
      this.#onMessage(message);
    }
  }

  readonly #onMessage = (json: unknown): void => {
    const event = readEvent(json);
    if (event) this.tally.add(event);
  };
}
