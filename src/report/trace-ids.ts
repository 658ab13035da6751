import { type Slot, slot } from '../context/slot';

/** On a cancelled request's record: the trace that has its spans, once they are written. */
export const traceIdOf: Slot<string> = slot();
