import { settlesWithin, soon } from '../runtime/clock';
import { EXIT_DELAY_MS, giveUpOnExports, hasGivenUpOnExports } from '../runtime/exporter-handles';
import { claimProcessEvent } from '../runtime/patching/process-events';

/** Gives a promise if there is something to send. */
type Flush = () => Promise<unknown> | undefined;

const flushes: Flush[] = [];

function beforeExit(): boolean {
  const pending: Promise<unknown>[] = [];
  // One flush may add another, by making the first span.
  for (const flush of flushes) pending.push(...[flush()].filter((promise) => promise !== undefined));
  if (pending.length === 0) return false;
  // A collector that has just run out of time may have been holding up this very exit.
  const waitMs = hasGivenUpOnExports() ? 0 : EXIT_DELAY_MS;
  void settlesWithin(Promise.allSettled(pending), waitMs, true).then((hasSettled) => {
    if (!hasSettled) giveUpOnExports();
    // The loop turns once more, so Node emits `beforeExit` again, and the host sees that one.
    soon(() => {});
  });
  return true;
}

/** Runs, in the order given, when the process is about to end by itself. Never on a signal or `process.exit()`. */
export function flushAtExit(flush: Flush): void {
  if (flushes.push(flush) === 1) claimProcessEvent('beforeExit', beforeExit);
}

/** Runs on any exit that Node reports, which a fatal signal is not. It must be synchronous, and quick. */
export function atExit(report: () => void): void {
  claimProcessEvent('exit', () => void report());
}
