import { now } from '../../base/time/now';
import { LEAVES_AFTER_FINAL_EVENT_MS } from '../../ledger/thresholds';

const TYPES = 'message_stop|response\\.(?:completed|incomplete|failed)';
const FINAL = new RegExp(`^(?:event: ?(?:${TYPES})\\s*$|data: ?(?:\\[DONE\\]|\\{\\s*"type": ?"(?:${TYPES})"))`, 'm');
const MAX_EVENT_BYTES = 1024 * 1024;

function textOf(chunk: unknown): string {
  if (typeof chunk === 'string') return chunk.slice(-MAX_EVENT_BYTES);
  if (!(chunk instanceof Uint8Array) || chunk.byteLength === 0) return '';
  return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength).subarray(-MAX_EVENT_BYTES).toString('latin1');
}

/** The end of what a response has been sent, looked at only if its client leaves. An event often takes several writes. */
export class LastWrites {
  #third: unknown;
  #second: unknown;
  #last: unknown;
  #at = 0;

  add(chunk: unknown): void {
    this.#third = this.#second;
    this.#second = this.#last;
    this.#last = chunk;
    this.#at = now();
  }

  get isRecent(): boolean {
    return now() - this.#at <= LEAVES_AFTER_FINAL_EVENT_MS;
  }

  /** Whether an LLM stream's final event has just been written, after which SDKs close without waiting for the end. */
  get endedStream(): boolean {
    if (!this.isRecent) return false;
    const text = [this.#third, this.#second, this.#last].map((chunk) => textOf(chunk)).join('');
    return (
      text.endsWith('\n') &&
      FINAL.test(
        text
          .trimEnd()
          .split(/\r?\n\r?\n/)
          .at(-1)!,
      )
    );
  }
}
