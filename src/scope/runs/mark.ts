import { slot } from '../../ledger/slots';

/** On a request that is a run. Its id is enough to cancel it, so whoever asks need not be its client. */
export const isRun = slot<true>();
