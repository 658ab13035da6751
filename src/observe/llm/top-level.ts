import { parseJson } from './framing';

const [QUOTE, BACKSLASH, COLON, COMMA] = [34, 92, 58, 44];
/** The only values that are kept. The others may be the prompt. */
const KEPT = /^(model|model_id|stream|background|id|method)$/;
const MAX_KEYS = 100;
const MAX_TOKEN_BYTES = 2048;

/** The keys of a JSON object, with their short values, from its bytes as they pass. Nothing below the top level counts. */
export class TopLevel {
  readonly fields: Map<string, unknown> = new Map();
  /** The object has ended, or the bytes are no object. */
  isDone = false;
  #depth = 0;
  #inString = false;
  #escaped = false;
  #key: unknown;
  #token: number[] = [];

  read(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length && !this.isDone; at++) {
      const isWanted = this.#depth === 1 && this.#token.length < MAX_TOKEN_BYTES;
      if (this.#inString && !isWanted && !this.#escaped) at = this.#skipText(bytes, at);
      if (at < bytes.length) this.#take(bytes[at]!, isWanted);
    }
  }

  /** Goes to the next quote, or to the backslash that escapes it. */
  #skipText(bytes: Uint8Array, from: number): number {
    const quote = bytes.indexOf(QUOTE, from);
    const end = quote < 0 ? bytes.length : quote;
    let slashes = 0;
    while (end - slashes > from && bytes[end - slashes - 1] === BACKSLASH) slashes++;
    return end - (slashes % 2);
  }

  #take(byte: number, isWanted: boolean): void {
    if (this.#inString) {
      this.#inString = this.#escaped || byte !== QUOTE;
      this.#escaped = !this.#escaped && byte === BACKSLASH;
    } else if (this.#depth === 0) {
      this.#depth = Number(byte === 123);
      // White space, or a byte-order mark.
      this.isDone = byte !== 123 && byte > 32 && byte < 128;
    } else if (byte === QUOTE) this.#inString = true;
    else if (byte === 123 || byte === 91) this.#depth++;
    else if (this.#depth > 1) this.#depth -= Number(byte === 125 || byte === 93);
    else if (byte === COLON || byte === COMMA || byte === 125) return this.#endToken(byte);
    if (isWanted) this.#token.push(byte);
  }

  #endToken(by: number): void {
    const text = Buffer.from(this.#token).toString().trim();
    const isCut = this.#token.length >= MAX_TOKEN_BYTES && text.startsWith('"');
    // A text that was cut may end in half an escape.
    const value = parseJson(isCut ? `${text.replace(/\\+[^\\]{0,5}$/, '')}"` : text);
    this.#token = [];
    if (by === COLON) this.#key = value;
    else if (typeof this.#key === 'string' && this.fields.size < MAX_KEYS)
      this.fields.set(this.#key, KEPT.test(this.#key) ? value : undefined);
    this.isDone = by === 125;
  }
}
