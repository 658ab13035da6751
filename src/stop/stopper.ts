import { AsyncResource } from 'node:async_hooks';
import { config } from '../base/config';
import { guard } from '../base/diagnostics/faults';
import { random } from '../base/natives';
import { matcher } from '../base/text/patterns';
import { now } from '../base/time/now';
import { realSetImmediate, realSetTimeout } from '../base/time/real-timers';
import { gateOf } from '../cancel/gate';
import { abortableOf } from '../cancel/tasks';
import { slot } from '../ledger/slots';
import type { RequestRecord, Task } from '../ledger/task';
import type { StopAction } from '../ledger/types';
import type { RequestView, TaskView } from '../ledger/views';
import type { Activity, Gate } from '../observe/ports';
import { whenDrained } from '../runtime/clock';
import { asAgent, Context, storage } from '../runtime/context/context';
import { subscribeToAct } from '../runtime/ledger';
import { linksOf } from '../scope/abort-errors';
import type { StopErrors } from '../scope/ports';
import { noteCut, shieldProcessFromCancels } from '../scope/shield';
import { stoppedError, WHY_STOPPED } from './error';
import { factsOfRequest, groupOf } from './facts';
import { switchOff, switchOffOnHarm, watchForHarm } from './harm';
import { reclaimAfter } from './leases';
import {
  coversRequest,
  coversTask,
  pauseBeforeRefusal,
  reasonToSpare,
  type SpareReason,
  type StopRules,
} from './policy';
import { StopQueue } from './queue';
import { Spared } from './spared';
import { waiterFor } from './waiters';
import { factsOf, watchAllRequests } from './watch';

/** For this long after a stop, its request is taken to be unwinding. */
const UNWINDS_FOR_MS = 2000;

const rules: StopRules = { namesRoute: matcher(config.stop), kinds: config.stopKinds };

/** Who is told of what stop mode decides, beside the stops themselves. */
export interface StopReports {
  /** `waiter`: an idle request that may have been waiting for it. */
  spared(task: TaskView, reason: SpareReason, waiter: RequestView | undefined): void;
  switchedOff(task: TaskView): void;
}

interface Progress {
  refusals: number;
  haltedAt: number;
}

const progressOf = slot<Progress>();
const waiterOf = new WeakMap<Task, RequestView | undefined>();
const ownerOf = new WeakMap<object, Task>();
const queue = new StopQueue(guard('stop', stopIfSafe));
let spared: Spared;

function cancelled(request: RequestRecord): void {
  const { cancellation } = request;
  if (!cancellation || !coversRequest(rules, factsOfRequest(cancellation))) return;
  const isStopped = random() * 100 < config.stopPercent;
  groupOf.set(request, isStopped ? 'stopped' : 'measured');
  if (!isStopped) return;
  progressOf.set(request, { refusals: 0, haltedAt: -Infinity });
  // Calls cannot wait for the ledger's review. The rest does, so that the host's own cleanup comes first.
  whenDrained(() => stopTasks(request, true));
}

/** Readiness is asked first, because it can show that a call is not an LLM's after all. */
function mustStop(task: Task): boolean {
  const abortable = task.isOpen && !task.halted && !task.cancellation.awaitsClient && abortableOf(task);
  if (!abortable || abortable.isReady?.(task) === false) return false;
  if (!rules.kinds.includes(task.kind)) return false;
  const facts = factsOf(task);
  if (!coversTask(rules, facts)) return false;
  const reason = reasonToSpare(facts);
  if (reason === 'others-waiting') waiterOf.set(task, waiterFor(task));
  if (reason) spared.add(task, reason);
  return !reason;
}

function halt(task: Task, how: StopAction): void {
  shieldProcessFromCancels();
  // Clearing an interval or closing a file sends no code down its error path.
  if (task.mode === 'running') noteCut(task.request);
  if (task.kind === 'db')
    reclaimAfter(task, () =>
      switchOff(
        task,
        'A stop skipped the release of a connection, so the agent closed that connection, and stopping is switched off at this place. Release it in a `finally`.',
      ),
    );
  task.halt(how, abortableOf(task)!.endsLater);
}

function errorFor(task: Task, how: StopAction): Error {
  const error = stoppedError(how);
  progressOf.get(task.request)!.haltedAt = now();
  ownerOf.set(error, task);
  return error;
}

/** In the request's context, so that whatever the host's code makes of the error is known to come from it. */
function stopIfSafe(task: Task): void {
  if (!mustStop(task)) return;
  const abortable = abortableOf(task)!;
  halt(task, 'stopped');
  storage.run(new Context(task.request), () => abortable.abort(task, errorFor(task, 'stopped')));
}

function stopTasks(request: RequestRecord, onlyRunning = false): void {
  if (!progressOf.get(request)) return;
  const isCandidate = (task: Task): boolean =>
    abortableOf(task) !== undefined && (!onlyRunning || task.mode === 'running');
  queue.add(request.tasks?.filter(isCandidate) ?? []);
}

function refuses(task: Task, fail: (error: Error) => void): boolean {
  const progress = progressOf.get(task.request);
  if (!progress || !mustStop(task)) return false;
  const { cancellation } = task;
  const pauseMs = pauseBeforeRefusal(progress.refusals++);
  halt(task, 'refused');
  const deliver = AsyncResource.bind(() => {
    cancellation.unwinds();
    watchForHarm(task);
    fail(errorFor(task, 'refused'));
  });
  // Never on this turn, or a loop that retries on any error would starve the event loop.
  if (pauseMs === 0) asAgent(realSetImmediate, deliver);
  else asAgent(realSetTimeout, deliver, pauseMs);
  return true;
}

function isFromStop(error: unknown, request: RequestRecord | undefined): boolean {
  const links = linksOf(error);
  const stopped = links.map((link) => ownerOf.get(link)).find(Boolean);
  if (stopped && request?.state === 'open') stopped.share();
  return stopped !== undefined || links.some(({ message }) => String(message).includes(WHY_STOPPED));
}

function isUnwinding(request: RequestRecord): boolean {
  const progress = progressOf.get(request);
  if (!progress || progress.haltedAt < 0) return false;
  const { isLingering, handler } = request.cancellation!;
  return now() - progress.haltedAt < UNWINDS_FOR_MS || (isLingering && handler !== 'returned');
}

export function startStopMode(reports: StopReports): Activity & Gate & StopErrors {
  spared = new Spared(
    (tasks) => queue.add(tasks),
    guard('stop', (task, reason) =>
      reports.spared(task, reason, reason === 'others-waiting' ? waiterOf.get(task) : undefined),
    ),
  );
  switchOffOnHarm(reports.switchedOff);
  subscribeToAct('stop', { cancelled, reviewed: ({ request }) => stopTasks(request) });
  return {
    ...watchAllRequests(),
    ...gateOf({
      covers: (request) => progressOf.get(request) !== undefined,
      refuses: guard('stop', refuses),
      abortsQueries: config.stopKinds.includes('db'),
    }),
    isUnwinding: guard('stop', isUnwinding),
    explains: guard('stop', isFromStop),
  };
}
