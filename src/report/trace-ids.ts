import type { AftermathView } from '../ledger/views';

/** The trace that has a cancelled request's spans, once they are written. */
export const traceIdOf: WeakMap<AftermathView, string> = new WeakMap();
