import { MAX_HANDLERS } from '../request';
import type { HandlerState, WatchedPromise } from '../types';

/** The promises of a cancelled request's handlers. They are watched and not held: each leads to the request's objects. */
export class Handlers {
  state: HandlerState = 'unknown';
  /** One was collected before it returned, and so never will. */
  isStuck = false;
  #watched: WatchedPromise[] = [];

  get isPending(): boolean {
    return this.#watched.some(({ state }) => state === 'pending');
  }

  add(promise: WatchedPromise): void {
    this.state = 'pending';
    if (this.#watched.push(promise) > MAX_HANDLERS) this.#watched.shift()!.cancel();
  }

  /** If the last of them has returned since the previous look, gives the time at which it did. */
  look(): number | undefined {
    const watched = this.#watched;
    if (watched.length === 0) return undefined;
    this.#watched = watched.filter(({ state }) => state === 'pending');
    this.isStuck ||= watched.some(({ state }) => state === 'collected');
    if (this.#watched.length > 0 || this.isStuck) return undefined;
    this.state = 'returned';
    return Math.max(...watched.map(({ changedAt }) => changedAt));
  }

  forget(): void {
    for (const promise of this.#watched.splice(0)) promise.cancel();
  }
}
