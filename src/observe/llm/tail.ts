/** Enough for a stream's last events, and for the usage at the end of any other answer. */
const TAIL_BYTES = 16 * 1024;

/** A copy of the last bytes of a body that is not being held or parsed. */
export class Tail {
  readonly #ring = Buffer.allocUnsafeSlow(TAIL_BYTES);
  #written = 0;

  add(chunk: Buffer): void {
    const last = chunk.subarray(-TAIL_BYTES);
    const copied = last.copy(this.#ring, this.#written % TAIL_BYTES);
    last.copy(this.#ring, 0, copied);
    this.#written += last.length;
  }

  read(): Buffer {
    const end = this.#written % TAIL_BYTES;
    const older = this.#written < TAIL_BYTES ? [] : [this.#ring.subarray(end)];
    return Buffer.concat([...older, this.#ring.subarray(0, end)]);
  }
}
