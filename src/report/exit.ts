import { settlesWithin, soon } from '../runtime/clock';
import { claimProcessEvent } from '../runtime/patching/process-events';

/** The most by which a collector can delay a natural exit. */
const FLUSH_MS = 2000;

/** Gives a promise if there is something to send. */
type Flush = () => Promise<unknown> | undefined;

const flushes: Flush[] = [];

function beforeExit(): boolean {
  const pending: Promise<unknown>[] = [];
  // One flush may add another, by making the first span.
  for (const flush of flushes) pending.push(...[flush()].filter((promise) => promise !== undefined));
  if (pending.length === 0) return false;
  // The loop turns once more afterwards, so Node emits `beforeExit` again, and the host sees that one.
  void settlesWithin(Promise.allSettled(pending), FLUSH_MS, true).then(() => soon(() => {}));
  return true;
}

/** Runs, in the order given, when the process is about to end by itself. Never on a signal or `process.exit()`. */
export function flushAtExit(flush: Flush): void {
  if (flushes.push(flush) === 1) claimProcessEvent('beforeExit', beforeExit);
}
