import { log } from '../base/diagnostics/log';
import { printable } from '../base/text/printable';
import { now } from '../base/time/now';
import type { RequestRecord, Task } from '../ledger/task';
import { OWN_WAKE_MS } from '../ledger/thresholds';
import type { TaskView } from '../ledger/views';
import { watchWhoMoves } from '../observe/tasks/sharing';
import { clock } from '../runtime/clock';
import { subscribeToAct } from '../runtime/ledger';

// A stop can fail a live request that shared the work unseen. This notices, and makes that place off limits.

const MAX_PLACES = 500;
const MAX_RECENT = 100;
/** A framework may take a while to answer with an error. It is timed in steps, so that a stall counts as one. */
const FAILS_WITHIN = { steps: 5, ms: 10 };

const switchedOff = new Set<string>();
const recent = new Set<{ task: Task; at: number }>();

const placeOf = ({ request, kind, target }: TaskView): string => `${request.route}\n${kind}\n${target}`;

export const isSwitchedOff = (task: TaskView): boolean =>
  switchedOff.size >= MAX_PLACES || (switchedOff.size > 0 && switchedOff.has(placeOf(task)));

/** Call it as a stop's error is about to reach the host's code. */
export function watchForHarm(task: Task): void {
  const stop = { task, at: now() };
  if (recent.size >= MAX_RECENT) recent.delete(recent.values().next().value!);
  recent.add(stop);
  function keepFor(steps: number): void {
    if (steps === 0) recent.delete(stop);
    else if (recent.has(stop)) clock.after(FAILS_WITHIN.ms, () => keepFor(steps - 1));
  }
  keepFor(FAILS_WITHIN.steps);
  watchWhoMoves(task);
}

/** One that had been waiting on nothing of its own. */
function requestFailed(request: RequestRecord): void {
  if (request.awaitsCall || request.followsRun) return;
  for (const { task, at } of recent) if (request.startedAt < at && request.wokeAt < at - OWN_WAKE_MS) task.share();
}

let onSwitchedOff: (task: TaskView) => void;

export function switchOff(task: TaskView, message: string): void {
  if (isSwitchedOff(task)) return;
  switchedOff.add(placeOf(task));
  onSwitchedOff(task);
  log('warn', { route: printable(task.request.route), kind: task.kind, target: printable(task.target) }, message);
}

export function switchOffOnHarm(report: (task: TaskView) => void): void {
  onSwitchedOff = report;
  subscribeToAct('stop', {
    woke: (task) => void (task.halted && watchForHarm(task)),
    completed: (request) => void (request.status! >= 500 && requestFailed(request)),
    cancelled: (request) =>
      void ((request.reason === 'destroyed' || request.reason === 'timed-out') && requestFailed(request)),
    foundShared(task) {
      if (task.halted)
        switchOff(
          task,
          'A stop failed another request, so stopping is switched off at this place. If the work is shared, name it in POSTCANCEL_KEEP.',
        );
    },
  });
}
