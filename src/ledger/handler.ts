import type { Aftermath } from './aftermath';
import type { HandlerState } from './types';

const LEAST_POLL_MS = 12;
/** Of the time since the cancel. It bounds the error in when a handler is seen to return. */
const POLL_SHARE = 0.02;

/**
 * Whether a cancelled request's handler has returned. Its promise is polled: a `.then()` would change which of the
 * host's rejections are unhandled.
 */
export class HandlerWatch {
  state: HandlerState = 'unknown';
  #seenPendingAt: number;

  constructor(private readonly aftermath: Aftermath) {
    this.#seenPendingAt = aftermath.cancelledAt;
    if (aftermath.request.handlers) this.state = 'pending';
  }

  /** If it has returned since the last look: the last time at which it is known not to have. */
  look(now: number): number | undefined {
    const { request, ledger } = this.aftermath;
    if (!request.handlers) return undefined;
    const pending = request.handlers.filter((promise) => ledger.policy.isPending(promise));
    request.handlers = pending.length > 0 ? pending : undefined;
    this.state = pending.length > 0 ? 'pending' : 'returned';
    if (pending.length === 0) return this.#seenPendingAt;
    this.#seenPendingAt = now;
    return undefined;
  }

  nextLookAt(now: number): number {
    return now + Math.max(LEAST_POLL_MS, (now - this.aftermath.cancelledAt) * POLL_SHARE);
  }
}
