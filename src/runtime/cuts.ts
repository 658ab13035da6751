import { type Slot, slot } from '../ledger/slots';

/** On a request: when a stop, or its scope's cancel, first made one of its calls fail. It is then on its error path. */
export const cutShortAt: Slot<number> = slot();
