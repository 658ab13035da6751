// While a large source map is being read, what reports a line waits for it. Counters do not.
import { guard } from '../../base/diagnostics/faults';
import type { LedgerEvents } from '../../ledger/events';
import type { TaskView } from '../../ledger/views';
import { soon } from '../../runtime/clock';
import { subscribe } from '../../runtime/ledger';

/** Beyond this many, reports go ahead with no line. */
const MAX_WAITING = 20_000;
const SLICE = 100;

const waiting: (() => unknown)[] = [];
let finishNow: (() => void) | undefined;

function runSlice(): void {
  if (finishNow) return;
  for (const report of waiting.splice(0, SLICE)) report();
  if (waiting.length > 0) soon(runSlice);
}

export const lookups = {
  /** `finish` completes all that are under way, on this thread. */
  begin(finish: () => void): void {
    finishNow = finish;
  },
  end(): void {
    finishNow = undefined;
    soon(runSlice);
  },
};

/** For a process that is about to end. */
export function reportWithoutWaiting(): void {
  finishNow?.();
  for (const report of waiting.splice(0)) report();
}

/** Calls `report`, which must not throw, once the lines that have been asked for are known. The order is kept. */
export function onceLocated(report: () => unknown): void {
  if (!finishNow && waiting.length === 0) report();
  else if (waiting.push(report) > MAX_WAITING) for (const early of waiting.splice(0, SLICE)) early();
}

/** Like `subscribe`, for a subscriber that reads a task's line, or those of a record's orphans. */
export function subscribeOnceLocated(source: string, events: Partial<LedgerEvents>): void {
  const entries = Object.entries(events).map(([name, handler]) => {
    const guarded = guard(source, handler as (subject: unknown, detail: unknown) => void);
    const needsLine = name === 'orphaned' || name === 'held' || name === 'backgroundBegan';
    function wait(subject: Partial<TaskView>, detail: unknown): void {
      if (needsLine) void subject.origin?.site;
      onceLocated(() => guarded(subject, detail));
    }
    return [name, wait];
  });
  subscribe(source, Object.fromEntries(entries) as Partial<LedgerEvents>);
}
