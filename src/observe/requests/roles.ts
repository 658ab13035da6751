import { type Slot, slot } from '../../ledger/slots';

/**
 * On a request that does no work of its own. A `follower` only relays the work of a run. A `carrier` is a session whose
 * operations are each a request.
 */
export const roleOf: Slot<'follower' | 'carrier'> = slot();

/** The frameworks' request listeners whose result is never a handler's promise, and so need not be caught. */
export const silentListeners: WeakSet<object> = new WeakSet();
