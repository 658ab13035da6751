const MAX_MARKS = 24;
const NEWLINE = 10;
/** For a stream that is not made of lines. */
const BYTES_AN_EVENT = 200;

/** Events, and not bytes, because a last event may repeat the whole text. */
function linesIn(chunk: Buffer): number {
  let lines = 0;
  for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) lines++;
  return lines;
}

/** When the parts of a stream came, noted without parsing them. */
export class Pace {
  endedAt: number | undefined;
  /** Each is a time, and how much had come by then. */
  #marks: [at: number, amount: number][] = [];
  #amount = 0;
  #lastAt: number;
  #spacingMs = 10;
  #longestPause = { ms: 0, endedAt: 0 };

  constructor(startedAt: number) {
    this.#lastAt = startedAt;
  }

  add(chunk: Buffer, isText: boolean, time: number): void {
    const pauseMs = time - this.#lastAt;
    if (pauseMs > this.#longestPause.ms) this.#longestPause = { ms: pauseMs, endedAt: time };
    // Nothing came during a pause, so both its ends are marked.
    if (pauseMs > 4 * this.#spacingMs) this.#marks.push([this.#lastAt, this.#amount]);
    if (time - (this.#marks.at(-1)?.[0] ?? -Infinity) >= this.#spacingMs) this.#marks.push([time, this.#amount]);
    this.#amount += isText ? linesIn(chunk) : chunk.length / BYTES_AN_EVENT;
    this.#lastAt = time;
    while (this.#marks.length > MAX_MARKS) this.#thin();
  }

  /** The share of the output that was still to come at each mark. Unsent reasoning lasts until the longest pause ends. */
  sharesLeft(startedAt: number, unsentShare: number): [at: number, share: number][] {
    if (this.#amount === 0) return [];
    const thinkingMs = this.#longestPause.endedAt - startedAt;
    const marks: [number, number][] = [...this.#marks, [this.#lastAt, this.#amount]];
    return marks.map(([at, amount]) => {
      const thought = thinkingMs > 0 ? Math.min(1, (at - startedAt) / thinkingMs) : 1;
      return [at, (1 - unsentShare) * (1 - amount / this.#amount) + unsentShare * (1 - thought)];
    });
  }

  #thin(): void {
    const spacingMs = (this.#spacingMs *= 2);
    let keptAt = -Infinity;
    this.#marks = this.#marks.filter(([at], place, marks) => {
      const isNeeded = at - keptAt >= spacingMs || (marks[place + 1]?.[0] ?? at) - at > 4 * spacingMs;
      if (isNeeded) keptAt = at;
      return isNeeded;
    });
  }
}
