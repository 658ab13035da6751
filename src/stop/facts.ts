import { STOP_KINDS } from '../base/config/values';
import { privateField, type PrivateField } from '../base/private-field';
import type { CancellationView, TaskView } from '../ledger/views';
import { isAtSharedPlace } from '../observe/tasks/sharing';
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
  return {
    kind: task.kind,
    canBeStopped: task.canBeStopped,
    isKept: task.isKept && !task.isShared,
    doubt: task.doubt,
    isWrite: task.isWrite,
    followsWrite:
      request.hasWritten ||
      cancellation.tasks.some(
        (other) => other !== task && other.kind === 'http' && (other.isWrite || other.doubt !== undefined),
      ),
    holdsConnection: cancellation.tasks.some((other) => isConnection(other)),
    inTransaction: request.isInTransaction,
    isShared: task.isShared || isAtSharedPlace(task, true),
  };
}

const EVERYTHING: StopRules = { namesRoute: () => true, kinds: STOP_KINDS };
const ALONE = {
  isOnErrorPath: false,
  mayBePoller: false,
  mayBeOthersJob: false,
  mayBeAwaited: false,
  isSwitchedOff: false,
};

/** Whether some setting would have stopped this task, had no other request been in the way. */
export function couldStop(task: TaskView): boolean {
  if (!task.canBeStopped || !coversRequest(EVERYTHING, factsOfRequest(task.cancellation))) return false;
  const facts = ownFactsOf(task);
  // What is in use now is stopped once it no longer is.
  const doubt = facts.doubt === 'in-use' ? undefined : facts.doubt;
  return coversTask(EVERYTHING, facts) && !reasonToSpare({ ...facts, ...ALONE, doubt });
}

/** Set on each cancelled request of a route that is named: whether it is among the share that is stopped. */
export const groupOf: PrivateField<'stopped' | 'measured'> = privateField();
