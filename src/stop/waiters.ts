import { now } from '../base/time/now';
import type { RequestRecord, Task } from '../ledger/task';
import { isPending } from '../runtime/patching/promise-state';

// A request can also wait for another's work through a list of callbacks, an emitter or a polled flag, which leave no
// trace. So a request that waits on nothing of its own is taken to be waiting for this work, until it moves on.

/** On a busy route somebody has always just arrived. After this long, those who came after the disconnect get some time. */
const PATIENCE_MS = 100;
/** How long such a newcomer may take to start its own work, and how long if it has set a timer. */
const SETTLING_IN_MS = { awake: 100, asleep: 500 };
/** An open stream that has had nothing of an answer for this long is not following it. */
const NOT_FOLLOWING_MS = 100;
const FIRST_SWEEP = 1000;

/** What is known of a request that is not running a call of its own. */
export interface Bystander {
  /** When it arrived, or its last call ended. */
  idleSince: number;
  isOnSameRoute: boolean;
  /** Its response has begun, as an event stream's has. */
  isStream: boolean;
  hasTimer: boolean;
}

export interface Abandoned {
  startedAt: number;
  cancelledAt: number;
  /** The call's answer is coming in. */
  isAnswering: boolean;
}

export function mayBeWaiting(other: Bystander, abandoned: Abandoned, time: number): boolean {
  const idleMs = time - other.idleSince;
  const isNewcomer = other.idleSince > abandoned.cancelledAt && time - abandoned.cancelledAt >= PATIENCE_MS;
  if (isNewcomer && idleMs < SETTLING_IN_MS[other.hasTimer ? 'asleep' : 'awake']) return false;
  const cameLater = other.idleSince >= abandoned.startedAt;
  if (!other.isStream) return cameLater || other.isOnSameRoute;
  return cameLater && (other.isOnSameRoute || !abandoned.isAnswering || idleMs < NOT_FOLLOWING_MS);
}

/** The open requests, and the cancelled ones whose code may still be waiting. */
const present = new Set<RequestRecord>();
let sweepAt = FIRST_SWEEP;

const hasLeft = (request: RequestRecord): boolean =>
  request.state !== 'open' && (request.cutShortAt !== undefined || !request.handlers);

export function arrived(request: RequestRecord): void {
  // The ledger says nothing of the end of a request that is ignored.
  if (present.add(request).size < sweepAt) return;
  for (const other of present) if (hasLeft(other)) present.delete(other);
  sweepAt = Math.max(FIRST_SWEEP, present.size * 2);
}

export const answered = (request: RequestRecord): void => void present.delete(request);

const hasOwnWait = ({ awaitsCall, tasks, exchange }: RequestRecord): boolean =>
  awaitsCall ||
  tasks?.some(({ mode }) => mode === 'queued') ||
  exchange?.hasEnded?.() ||
  exchange?.isUploading?.() === true;

export function mayBeAwaited(task: Task): boolean {
  const { request, requestEndedAt: cancelledAt } = task;
  const abandoned = { startedAt: request.startedAt, cancelledAt, isAnswering: task.watcher?.isAnswering === true };
  const time = now();
  for (const other of present) {
    if (hasLeft(other)) present.delete(other);
    else if (other !== request && !other.followsRun && !hasOwnWait(other)) {
      const isOpen = other.state === 'open';
      const isSession = other.protocol === 'websocket' || other.protocol === 'operation';
      // Naming the route also finds out whether the response has begun.
      const isOnSameRoute = other.currentRoute() === request.route && !isSession;
      const idleSince = Math.max(other.startedAt, other.callEndedAt);
      const isStream = isSession || other.status !== undefined;
      const waits =
        (isOpen || idleSince >= request.startedAt) &&
        mayBeWaiting({ idleSince, isOnSameRoute, isStream, hasTimer: other.hasTimer }, abandoned, time);
      if (waits && (isOpen || other.handlers!.some((promise) => isPending(promise)))) return true;
    }
  }
  return false;
}
