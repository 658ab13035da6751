import { extras, type Worth } from '../../base/budget';
import { brotliDecompressSync, unzipSync, zlibConstants, zstdDecompressSync } from '../../base/natives';
import { now } from '../../base/time/now';
import { Allowance } from './allowance';
import { Backlog } from './backlog';
import { readEvent } from './events';
import { EventStreamFramer, type Framer, LineFramer, parseJson } from './framing';
import { changeHeldBytes, Held } from './held';
import { Tail } from './tail';
import { Tally } from './tally';

/** The start of a stream is parsed whatever is left of the budget. It has the model, and a sample of the text. */
const HEAD_BYTES = 16 * 1024;
/** The largest body that is parsed in one piece, with room in the budget and without. */
const MAX_WHOLE_BYTES = { affordable: 16 * 1024 * 1024, always: 256 * 1024 };

/** Where only the usage is wanted: what is parsed of a stream's start, and of a whole answer that may end with it. */
const SKIM_BYTES = { head: 2 * 1024, whole: 64 * 1024 };

function inflate(encoding: string, bytes: Buffer, maxOutputLength: number): Buffer | undefined {
  if (bytes.length === 0) return bytes;
  // A flush, so that a stream that was cut short gives what it has.
  const options = (finishFlush: number): object => ({ finishFlush, maxOutputLength });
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
 * when there is no room to hold more. A compressed or unframed body can only be parsed whole, at its end. Past the CPU
 * budget a stream's bytes are only counted, and its last events are read for the usage.
 */
export class Answer {
  readonly tally: Tally = new Tally();
  bytes = 0;
  bytesAfterCut = 0;
  /** When it was first seen, after the cancel, to have text. */
  firstTextAt: number | undefined;
  readonly #held = new Held();
  readonly #allowance: Allowance;
  readonly #backlog = new Backlog(
    (bytes) => this.#parse(bytes),
    () => this.#allowance.giveUp(),
  );
  #worth: Worth = 'tokens';
  #parsedBytes = 0;
  /** What the framer holds of a message that has not ended. */
  #pendingBytes = 0;
  #framer: Framer | undefined;
  #lost = false;
  #isCut = false;
  /** Of a stream that is being skipped, or of any other answer that is too large to hold, such as an image. */
  #tail: Tail | undefined;

  constructor(
    contentType: string,
    private readonly encoding: string | undefined,
    /** It is most likely no model's, and so gets little of the budget. */
    private readonly isLongShot = false,
  ) {
    this.#allowance = new Allowance(isLongShot);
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
    if (!framer) this.#tail?.add(chunk);
    if (this.#lost || (!(framer && afterCancel) && this.#held.add(chunk))) return;
    if (!framer) {
      this.#lost = true;
      if (this.encoding === undefined) (this.#tail = new Tail()).add(chunk);
      return this.release();
    }
    this.#worth = afterCancel ? 'tokens' : 'sample';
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
    this.#held.release();
  }

  /** Parses what is still held, and then calls `done`. With `skims`, it parses only what tells the whole usage. */
  finish(done?: () => void, skims = false): void {
    const isAllHeld = this.#parsedBytes === 0 && this.isCaughtUp && !this.#tail && !this.#lost;
    this.#worth = skims ? 'sample' : 'tokens';
    if (skims && isAllHeld) this.#skim();
    this.readSoFar();
    if (this.#tail && !this.#framer) this.#parseTail(this.#tail.read());
    else if (this.#held.bytes > 0 && !this.#lost) this.#parseWhole(this.#held.read());
    this.#held.release();
    this.#backlog.afterwards(() => {
      if (this.#tail) this.#framer?.readLast(this.#tail.read());
      else this.#framer?.end();
      done?.();
    });
  }

  /** Lets go of all its bytes. Nothing more may be pushed. */
  release(): void {
    this.#held.release();
    this.#backlog.afterwards(() => {
      this.#framer?.skip();
      this.#countPending();
      if (this.#framer) this.#tail = undefined;
    });
  }

  /** Leaves a short answer, and one that it can make nothing of, to be parsed whole. */
  #skim(): void {
    const framer = this.#framer;
    if (this.#held.bytes <= (framer ? 2 * SKIM_BYTES.head : SKIM_BYTES.whole) && this.encoding === undefined) return;
    const wire = this.#held.read();
    const body = this.encoding === undefined ? wire : inflate(this.encoding, wire, MAX_WHOLE_BYTES.affordable);
    if (!body || body.length <= (framer ? 2 * SKIM_BYTES.head : SKIM_BYTES.whole)) return;
    const tail = body.subarray(-HEAD_BYTES);
    this.#held.release();
    if (!framer) return this.#parseTail(tail);
    // With no usage at its end, its text has to be estimated from a longer sample.
    const head = body.subarray(0, tail.includes('oken') || tail.includes('eval_count') ? SKIM_BYTES.head : HEAD_BYTES);
    framer.push(head);
    if (head.length === body.length) return;
    framer.skip();
    this.tally.skip(body.length - head.length, head.length);
    framer.readLast(tail);
  }

  #parse(bytes: Buffer): void {
    const framer = this.#framer!;
    if (this.#allowance.spend(this.#worth, this.#parsedBytes < HEAD_BYTES, () => framer.push(bytes))) {
      this.#parsedBytes += bytes.length;
    } else {
      framer.skip();
      (this.#tail ??= new Tail()).add(bytes);
      this.tally.skip(bytes.length, this.#parsedBytes);
    }
    if (!this.#countPending() && this.#pendingBytes > HEAD_BYTES) this.#allowance.giveUp();
  }

  /** False if all answers together hold too much. */
  #countPending(): boolean {
    const before = this.#pendingBytes;
    this.#pendingBytes = this.#framer?.pendingBytes ?? 0;
    return changeHeldBytes(this.#pendingBytes - before);
  }

  #cut(): void {
    if (!this.#isCut) this.#backlog.afterwards(() => this.tally.cut());
    this.#isCut = true;
  }

  #parseTail(tail: Buffer): void {
    const text = tail.toString();
    const from = Math.max(text.lastIndexOf('"usage"'), text.lastIndexOf('"usageMetadata"'), text.lastIndexOf('"meta"'));
    const json = from < 0 ? undefined : parseJson(`{${text.slice(from)}`);
    this.#tail = undefined;
    this.#lost = json === undefined;
    this.#cut();
    this.#onMessage(json);
  }

  #parseWhole(wire: Buffer): void {
    const mostBytes = MAX_WHOLE_BYTES[!this.isLongShot && extras.take('tokens', now()) ? 'affordable' : 'always'];
    if (wire.length > mostBytes && this.encoding === undefined) return this.#parseTail(wire.subarray(-HEAD_BYTES));
    const decode = (bytes: Buffer): Buffer | undefined =>
      this.encoding === undefined ? bytes : inflate(this.encoding, bytes, mostBytes);
    const body = decode(wire);
    const requestEndedAt = decode(wire.subarray(0, wire.length - this.bytesAfterCut))?.length ?? 0;
    if (!body || (this.isLongShot && !body.includes('oken'))) return void (this.#lost = true);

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
