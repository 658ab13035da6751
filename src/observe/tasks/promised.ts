import { type Slot, slot } from '../../ledger/slots';

/** On a request that has asked its framework to finish a promise. Any of its calls may be a part of that work. */
export const hasPromisedWork: Slot<true> = slot();
