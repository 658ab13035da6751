const CLOSE = 0x8;
const NORMAL_CLOSURE = 1000;
const MAX_HEAD_BYTES = 16;

/** Follows the frames of one direction of a WebSocket. It reads their heads and a close's code, and skips the rest. */
export class Frames {
  /** Set once a close frame has passed: whether its code was 1000, or none. */
  closedNormally: boolean | undefined;
  #skip = 0;
  #inData = false;
  #head: number[] = [];

  /** Whether the chunk held any of a message, and not only pings, pongs and closes. */
  read(chunk: Uint8Array): boolean {
    let sawData = false;
    for (let at = 0; at < chunk.length && this.closedNormally === undefined;) {
      if (this.#skip > 0) {
        const skipped = Math.min(this.#skip, chunk.length - at);
        this.#skip -= skipped;
        at += skipped;
      } else if (this.#head.push(chunk[at++]!) > MAX_HEAD_BYTES) this.#head = [];
      else this.#readHead();
      sawData ||= this.#inData;
    }
    return sawData;
  }

  #readHead(): void {
    const head = this.#head;
    const opcode = head[0]! & 0xf;
    this.#inData = opcode < CLOSE;
    if (head.length < 2) return;
    const short = head[1]! & 0x7f;
    const maskAt = short === 126 ? 4 : short === 127 ? 10 : 2;
    const payloadAt = maskAt + (head[1]! & 0x80 ? 4 : 0);
    if (head.length < payloadAt + (opcode === CLOSE && short >= 2 ? 2 : 0)) return;
    const byte = (index: number): number => head[payloadAt + index]! ^ (payloadAt > maskAt ? head[maskAt + index]! : 0);
    if (opcode === CLOSE) this.closedNormally = short < 2 || byte(0) * 256 + byte(1) === NORMAL_CLOSURE;
    this.#skip = short < 126 ? short : head.slice(2, maskAt).reduce((length, next) => length * 256 + next, 0);
    this.#head = [];
  }
}
