import { STOP_KINDS } from '../config/values';
import { type Slot, slot } from '../context/slot';
import type { AftermathView, TaskView } from '../ledger/views';
import { isAtSharedPlace } from '../tasks/sharing';
import { coversRequest, coversTask, type RequestFacts, type StopRules, type TaskFacts } from './policy';

export const factsOfRequest = ({ request: { route, reason }, routeKept }: AftermathView): RequestFacts => ({
  route,
  reason,
  routeKept,
});

export const factsOfTask = (task: TaskView): TaskFacts => ({
  kind: task.kind,
  canBeStopped: task.canBeStopped,
  isWrite: task.isWrite,
  isKept: task.isKept,
  isShared: isAtSharedPlace(task, true),
  followsWrite: task.request.hasWritten,
});

const EVERYTHING: StopRules = { namesRoute: () => true, kinds: STOP_KINDS };

/** Whether some setting would have stopped this task. */
export const couldStop = (task: TaskView): boolean =>
  coversRequest(EVERYTHING, factsOfRequest(task.aftermath)) && coversTask(EVERYTHING, factsOfTask(task));

/** Set on each cancelled request of a route that is named: whether it is among the share that is stopped. */
export const groupOf: Slot<'stopped' | 'measured'> = slot();
