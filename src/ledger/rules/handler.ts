import type { CancelRecord } from '../cancel-record';
import { HANDLER_POLL } from '../thresholds';

// A handler's promise is polled: a `.then()` would change which of the host's rejections are unhandled.

export interface HandlerRecord extends Pick<CancelRecord, 'handler' | 'handlerPendingAt'> {
  readonly request: { handlers: object[] | undefined };
}

/** If the handler has returned since the last look, gives the last time at which it is known not to have. */
export function lookAtHandler(
  record: HandlerRecord,
  now: number,
  isPending: (promise: object) => boolean,
): number | undefined {
  const { request } = record;
  if (!request.handlers) return undefined;
  const pending = request.handlers.filter((promise) => isPending(promise));
  request.handlers = pending.length > 0 ? pending : undefined;
  record.handler = pending.length > 0 ? 'pending' : 'returned';
  if (pending.length === 0) return record.handlerPendingAt;
  record.handlerPendingAt = now;
  return undefined;
}

export const nextLookAtHandler = (cancelledAt: number, now: number): number =>
  now + Math.max(HANDLER_POLL.leastMs, (now - cancelledAt) * HANDLER_POLL.share);
