import { AsyncResource } from 'node:async_hooks';
import { config } from '../base/config';
import { guard } from '../base/diagnostics/faults';
import { random } from '../base/natives';
import { privateField } from '../base/private-field';
import { matcher } from '../base/text/patterns';
import { now } from '../base/time/now';
import { realSetImmediate, realSetTimeout } from '../base/time/real-timers';
import type { RequestRecord, Task } from '../ledger/task';
import type { StopAction } from '../ledger/types';
import type { TaskView } from '../ledger/views';
import type { StopMode } from '../observe/ports';
import { whenDrained } from '../runtime/clock';
import { asAgent, Context, storage } from '../runtime/context/context';
import { subscribeToAct } from '../runtime/ledger';
import { linksOf } from '../scope/abort-errors';
import type { StopErrors } from '../scope/ports';
import { noteCut, shieldProcessFromCancels } from '../scope/shield';
import { stoppedError } from './error';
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
import { Spared } from './spared';
import { factsOf, watchAllRequests } from './watch';

/** For this long after a stop, `isCancel` takes any error of its request for that stop's. */
const UNWINDS_FOR_MS = 2000;

const rules: StopRules = { namesRoute: matcher(config.stop), kinds: config.stopKinds };

/** Who is told of what stop mode decides, beside the stops themselves. */
export interface StopReports {
  spared(task: TaskView, reason: SpareReason): void;
  switchedOff(task: TaskView): void;
}

interface Run {
  refusals: number;
  haltedAt: number;
}

const runOf = privateField<Run>();
const ownerOf = new WeakMap<object, Task>();
let spared: Spared;

function cancelled(request: RequestRecord): void {
  const { cancellation } = request;
  if (!cancellation || !coversRequest(rules, factsOfRequest(cancellation))) return;
  const isStopped = random() * 100 < config.stopPercent;
  groupOf.set(request, isStopped ? 'stopped' : 'measured');
  if (!isStopped) return;
  runOf.set(request, { refusals: 0, haltedAt: -Infinity });
  // Calls cannot wait for the ledger's review. The rest does, so that the host's own cleanup comes first.
  whenDrained(() => stopTasks(request, true));
}

/** Readiness is asked first, because it can show that a call is not an LLM's after all. */
function mustStop(task: Task): boolean {
  if (!task.isOpen || task.halted || !task.canBeStopped || task.watcher!.isReadyToStop?.(task) === false) return false;
  if (!rules.kinds.includes(task.kind)) return false;
  const facts = factsOf(task);
  if (!coversTask(rules, facts)) return false;
  const reason = reasonToSpare(facts);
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
  task.halt(how);
}

function errorFor(task: Task, how: StopAction): Error {
  const error = stoppedError(how);
  runOf.get(task.request)!.haltedAt = now();
  ownerOf.set(error, task);
  return error;
}

/** In the request's context, so that whatever the host's code makes of the error is known to come from it. */
function stopIfSafe(task: Task): void {
  if (!mustStop(task)) return;
  const { watcher } = task;
  halt(task, 'stopped');
  storage.run(new Context(task.request), () => watcher!.stop!(task, errorFor(task, 'stopped')));
}

function stopTasks(request: RequestRecord, onlyRunning = false): void {
  if (!runOf.get(request)) return;
  for (const task of request.tasks?.slice() ?? []) if (!onlyRunning || task.mode === 'running') stopIfSafe(task);
}

function refuses(task: Task, fail: (error: Error) => void): boolean {
  const run = runOf.get(task.request);
  if (!run || !mustStop(task)) return false;
  const { cancellation } = task;
  const pauseMs = pauseBeforeRefusal(run.refusals++);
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

/** SDKs throw errors of their own, with no cause. So whatever a request throws while it unwinds is put down to the stop. */
function isFromStop(error: unknown, request: RequestRecord | undefined): boolean {
  const stopped = linksOf(error)
    .map((link) => ownerOf.get(link))
    .find(Boolean);
  if (stopped && request?.state === 'open') stopped.share();
  const run = runOf.get(request);
  if (stopped || !run || run.haltedAt < 0) return stopped !== undefined;
  const { isLingering, handler } = request!.cancellation!;
  return now() - run.haltedAt < UNWINDS_FOR_MS || (isLingering && handler !== 'returned');
}

export function startStopMode(reports: StopReports): StopMode & StopErrors {
  spared = new Spared(guard('stop', stopIfSafe), reports.spared);
  switchOffOnHarm(reports.switchedOff);
  subscribeToAct('stop', { cancelled, reviewed: ({ request }) => stopTasks(request) });
  return {
    ...watchAllRequests(),
    covers: (request) => runOf.get(request) !== undefined,
    refuses: guard('stop', refuses),
    explains: guard('stop', isFromStop),
  };
}
