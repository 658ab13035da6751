import { log } from '../base/diagnostics/log';
import { RouteTable } from '../base/route-memory';
import { printable } from '../base/text/printable';
import { now } from '../base/time/now';
import type { RequestRecord, Task } from '../ledger/task';
import { OWN_WAKE_MS } from '../ledger/thresholds';
import type { TaskView } from '../ledger/views';
import { roleOf } from '../observe/requests/roles';
import { watchWhoMoves } from '../observe/tasks/sharing';
import { clock } from '../runtime/clock';
import { subscribeToAct } from '../runtime/ledger';

// A stop can fail a live request that shared the work unseen. This notices, and makes that place off limits.

const MAX_RECENT = 100;
/** A framework may take a while to answer with an error. It is timed in steps, so that a stall counts as one. */
const FAILS_WITHIN = { steps: 5, ms: 10 };

/** By kind and target. */
const switchedOff = new RouteTable<true>();
const recent = new Set<{ task: Task; at: number }>();

const keyOf = ({ kind, target }: TaskView): string => `${kind}\n${target}`;

/** Once any harm has been forgotten, nothing is stopped. */
export const isSwitchedOff = (task: TaskView): boolean =>
  switchedOff.hasLostAny || (switchedOff.size > 0 && switchedOff.get(task.request.route, keyOf(task)) === true);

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

/** A request that fails after waiting on nothing of its own may have shared the work that was stopped. */
function requestFailed(request: RequestRecord): void {
  if (request.awaitsCall || roleOf.get(request) === 'follower') return;
  for (const { task, at } of recent) if (request.startedAt < at && request.wokeAt < at - OWN_WAKE_MS) task.share();
}

let onSwitchedOff: (task: TaskView) => void;

export function switchOff(task: TaskView, message: string): void {
  if (isSwitchedOff(task)) return;
  switchedOff.set(task.request.route, keyOf(task), true, true);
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
