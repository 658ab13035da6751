import { STOP_KINDS } from '../base/config/values';
import { abortableOf } from '../cancel/tasks';
import { type Slot, slot } from '../ledger/slots';
import type { CancellationView, TaskView } from '../ledger/views';
import { hasWritten } from '../observe/tasks/effects';
import { hasPromisedWork } from '../observe/tasks/promised';
import { isAtSharedPlace } from '../observe/tasks/sharing';
import { isInTransaction } from '../observe/tasks/transactions';
import { coversRequest, coversTask, type OwnFacts, reasonToSpare, type RequestFacts, type StopRules } from './policy';

export const factsOfRequest = ({ request: { route, reason }, routeKept }: CancellationView): RequestFacts => ({
  route,
  reason,
  routeKept,
});

const isConnection = ({ kind, mode, isConnecting }: TaskView): boolean =>
  (kind === 'db' || kind === 'pool') && (mode === 'held' || isConnecting);

export function ownFactsOf(task: TaskView): OwnFacts {
  const { request, cancellation } = task;
  const abortable = abortableOf(task);
  return {
    kind: task.kind,
    canBeStopped: abortable !== undefined,
    isKept: (task.isKept && !task.isShared) || hasPromisedWork.get(request) === true,
    doubt: abortable?.doubt?.(task),
    isWrite: task.isWrite,
    followsWrite: followsWrite(task),
    holdsConnection: cancellation.tasks.some((other) => isConnection(other)),
    inTransaction: isInTransaction(request),
    isShared: task.isShared || isAtSharedPlace(task, true),
  };
}

/** Whether the task's request has sent a call that may be a write. */
export const followsWrite = (task: TaskView): boolean => hasWritten(task.cancellation);

const EVERYTHING: StopRules = { namesRoute: () => true, kinds: STOP_KINDS };
const ALONE = {
  mayFeedWrite: false,
  hasDomain: false,
  isOnErrorPath: false,
  mayBePoller: false,
  mayBeOthersJob: false,
  mayBeAwaited: false,
  isSwitchedOff: false,
};

/** Whether some setting would have stopped this task, had no other request been in the way. */
export function couldStop(task: TaskView): boolean {
  if (!abortableOf(task) || !coversRequest(EVERYTHING, factsOfRequest(task.cancellation))) return false;
  const facts = ownFactsOf(task);
  // The other doubts pass.
  const doubt = facts.doubt === 'unproven' ? facts.doubt : undefined;
  return coversTask(EVERYTHING, facts) && !reasonToSpare({ ...facts, ...ALONE, doubt });
}

/** Set on each cancelled request of a route that is named: whether it is among the share that is stopped. */
export const groupOf: Slot<'stopped' | 'measured'> = slot();
