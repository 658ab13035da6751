/** A token bucket: up to `burst` at once, and `perSecond` in the long run. */
export class TokenBucket {
  #left: number;
  #filledAt = 0;

  constructor(
    private readonly burst: number,
    private readonly perSecond: number,
  ) {
    this.#left = burst;
  }

  take(nowMs: number, amount = 1): boolean {
    this.#left = Math.min(this.burst, this.#left + (Math.max(0, nowMs - this.#filledAt) * this.perSecond) / 1000);
    this.#filledAt = nowMs;
    if (this.#left < amount) return false;
    this.#left -= amount;
    return true;
  }
}
