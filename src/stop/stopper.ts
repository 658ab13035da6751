import { AsyncResource } from 'node:async_hooks';
import { whenDrained } from '../books/alarms';
import { subscribe } from '../books/ledger';
import { config } from '../config';
import { asAgent, Context, storage } from '../context/context';
import { slot } from '../context/slot';
import { guard } from '../diagnostics/faults';
import { logLimited } from '../diagnostics/log';
import type { RequestRecord } from '../ledger/request';
import type { Task } from '../ledger/task';
import type { Halt } from '../ledger/types';
import type { AftermathView, RequestView, TaskView } from '../ledger/views';
import { linksOf, looksAborted } from '../scope/abort-errors';
import { shieldProcessFromCancels, stops } from '../scope/cancels';
import { stopping } from '../tasks/stopping';
import { matcher } from '../text/patterns';
import { printable } from '../text/printable';
import { now } from '../time/now';
import { realSetImmediate, realSetTimeout } from '../time/real-timers';
import { stoppedError } from './error';
import { factsOfRequest, factsOfTask, groupOf } from './facts';
import { isSwitchedOff, switchOffOnHarm, watchForHarm } from './harm';
import { coversRequest, coversTask, pauseBeforeRefusal, type StopRules } from './policy';

/** How long after its last stop a request whose record has closed may still be unwinding. */
const UNWINDS_FOR_MS = 2000;

const rules: StopRules = { namesRoute: matcher(config.stop), kinds: config.stopKinds };

interface Run {
  refusals: number;
  haltedAt: number;
}

const runOf = slot<Run>();
const ownerOf = new WeakMap<object, Task>();

function cancelled(request: RequestView): void {
  const { aftermath } = request;
  if (!aftermath || !coversRequest(rules, factsOfRequest(aftermath))) return;
  const isStopped = Math.random() * 100 < config.stopPercent;
  groupOf.set(request, isStopped ? 'stopped' : 'measured');
  if (!isStopped) return;
  runOf.set(request, { refusals: 0, haltedAt: -Infinity });
  // Calls cannot wait for the ledger's review. The rest does, so that the host's own cleanup comes first.
  whenDrained(() => stopTasks(aftermath, true));
}

/** Readiness is asked first, because it can show that a call is not an LLM's after all. */
const mustStop = (task: Task): boolean =>
  task.isOpen &&
  !task.halted &&
  task.canBeStopped &&
  task.watcher!.isReadyToStop?.(task) !== false &&
  coversTask(rules, factsOfTask(task)) &&
  !isSwitchedOff(task);

function errorFor(task: Task, how: Halt): Error {
  const error = stoppedError(how);
  runOf.get(task.request)!.haltedAt = now();
  ownerOf.set(error, task);
  return error;
}

/** In the request's context, so that whatever the host's code makes of the error is known to come from it. */
function stopTasks(aftermath: AftermathView, onlyRunning = false): void {
  if (!runOf.get(aftermath.request)) return;
  for (const task of aftermath.tasks.slice() as Task[]) {
    if ((onlyRunning && task.mode !== 'running') || !mustStop(task)) continue;
    const { watcher } = task;
    task.halt('stopped');
    storage.run(new Context(task.request), () => watcher!.stop!(task, errorFor(task, 'stopped')));
  }
}

function refuses(task: Task, fail: (error: Error) => void): boolean {
  const run = runOf.get(task.request);
  if (!run || !mustStop(task)) return false;
  const { aftermath } = task;
  const pauseMs = pauseBeforeRefusal(run.refusals++);
  task.halt('refused');
  const deliver = AsyncResource.bind(() => {
    aftermath.unwinds();
    watchForHarm(task);
    fail(errorFor(task, 'refused'));
  });
  // Never on this turn, or a loop that retries on any error would starve the event loop.
  if (pauseMs === 0) asAgent(realSetImmediate, deliver);
  else asAgent(realSetTimeout, deliver, pauseMs);
  return true;
}

/** SDKs throw errors of their own, with no cause. So whatever a request throws while it unwinds is put down to the stop. */
function isFromStop(error: unknown, request: RequestRecord | undefined, isUnhandled?: boolean): boolean {
  const stopped = linksOf(error)
    .map((link) => ownerOf.get(link))
    .find(Boolean);
  if (stopped && request?.state === 'open') stopped.share();
  const run = runOf.get(request);
  if (stopped || !run || run.haltedAt < 0) return stopped !== undefined;
  const { isLingering, handler } = request!.aftermath!;
  const isUnwinding = now() - run.haltedAt < UNWINDS_FOR_MS || (isLingering && handler !== 'returned');
  // It may be a bug of the host's own, which must not vanish without a word.
  if (isUnwinding && isUnhandled && !looksAborted(error))
    logLimited(
      'warn',
      () => describe(error, request!),
      'An unhandled error in a stopped request was put down to the stop.',
    );
  return isUnwinding;
}

/** Not its message, which may quote the request. */
function describe(error: unknown, { route }: RequestRecord): object {
  const stack = error instanceof Error ? String(error.stack) : '';
  return {
    route: printable(route),
    type: error instanceof Error ? printable(error.constructor.name) : typeof error,
    at: /\n +at (.*)/.exec(stack)?.[1],
  };
}

export function startStopMode(onSwitchedOff: (task: TaskView) => void): void {
  stopping.covers = (request) => runOf.get(request) !== undefined;
  stopping.refuses = guard('stop', refuses);
  stops.explains = guard('stop', isFromStop);
  shieldProcessFromCancels();
  switchOffOnHarm(onSwitchedOff);
  subscribe('stop', { cancelled, reviewed: (aftermath) => stopTasks(aftermath) });
}
