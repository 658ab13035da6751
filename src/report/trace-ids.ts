import type { CancellationView } from '../ledger/views';

/** The trace that has a cancelled request's spans, once they are written. */
export const traceIdOf: WeakMap<CancellationView, string> = new WeakMap();
