import { soon } from '../../runtime/clock';

/** Some 70 events of a stream. */
const BYTES_A_TURN = 16 * 1024;
/** With more than this waiting in the process, an answer that adds to it is no longer parsed. */
const MAX_BYTES_WAITING = 32 * 1024 * 1024;

interface Part {
  slices: Iterator<Buffer, undefined>;
  size: number;
}

function* slicesOf(chunks: Iterable<Buffer>): Part['slices'] {
  for (const chunk of chunks)
    for (let at = 0; at < chunk.length; at += BYTES_A_TURN) yield chunk.subarray(at, at + BYTES_A_TURN);
}

const inLine = new Set<Backlog>();
let bytesWaiting = 0;
let isTurnDue = false;

function takeTurn(): void {
  const [first] = inLine;
  isTurnDue = first !== undefined;
  if (!first) return;
  soon(takeTurn);
  first.read(BYTES_A_TURN);
}

/** Bytes that are read in order, a slice in each turn of the event loop, so that a long answer does not stall the host. */
export class Backlog {
  readonly #waiting: (Part | (() => void))[] = [];

  constructor(
    private readonly onBytes: (bytes: Buffer) => void,
    /** From then on, `onBytes` must take no time. */
    private readonly onOverflow: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  add(chunks: Iterable<Buffer>, size: number): void {
    if (this.isEmpty && size <= BYTES_A_TURN) {
      for (const chunk of chunks) this.onBytes(chunk);
      return;
    }
    this.#waiting.push({ slices: slicesOf(chunks), size });
    bytesWaiting += size;
    inLine.add(this);
    if (!isTurnDue) soon(takeTurn);
    isTurnDue = true;
    if (bytesWaiting <= MAX_BYTES_WAITING) return;
    this.onOverflow();
    this.read(Infinity);
  }

  /** Calls `step` once all that has been added so far is read. */
  afterwards(step: () => void): void {
    if (this.isEmpty) step();
    else this.#waiting.push(step);
  }

  read(mostBytes: number): void {
    for (let left = mostBytes; left > 0 && !this.isEmpty;) left -= this.#readNext();
    if (this.isEmpty) inLine.delete(this);
  }

  #readNext(): number {
    const next = this.#waiting[0]!;
    const slice = typeof next === 'function' ? undefined : next.slices.next().value;
    if (slice) {
      this.onBytes(slice);
      return slice.length;
    }
    this.#waiting.shift();
    if (typeof next === 'function') next();
    else bytesWaiting -= next.size;
    return 0;
  }
}
