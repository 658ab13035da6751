import { guard } from '../base/diagnostics/faults';
import type { RequestRecord, Task } from '../ledger/task';
import type { StopMode } from '../observe/ports';
import { whenDrained } from '../runtime/clock';
import { storage } from '../runtime/context/context';
import { subscribeToAct } from '../runtime/ledger';
import { ownFactsOf } from './facts';
import { followsHandOver, noteAnswered } from './hand-overs';
import { isSwitchedOff } from './harm';
import { beginningOf, historyOf, isCall } from './history';
import type { TaskFacts } from './policy';
import { callBegan, isProvenOwn, mayBePoller, ownResponseWritten, timerBehind, timerSet } from './pollers';
import { disown, isAwaitedByOthers, watchSharedPromises } from './shared-promises';
import { answered, arrived, mayBeAwaited } from './waiters';

// Gathers the facts that the policy needs of other requests, and of what a request did before its cancel.

/** Those whose `close` listeners, and what those lead to at once, are running. */
const justCancelled = new Set<unknown>();
const forgetCancelled = (): void => justCancelled.clear();

function taskBegan(task: Task): void {
  const { request } = task;
  const history = historyOf(request);
  // From `timers/promises`. Other timers say when they fire.
  history.hasSlept ||= task.operation === 'promise';
  if (!isCall(task)) return;
  history.isCleaningUp ||= justCancelled.has(request);
  const isFirst = !history.kinds.has(task.kind);
  const beginning = {
    isFirst,
    hadSlept: history.hasSlept,
    isOnErrorPath: history.isCleaningUp || request.cutShortAt !== undefined,
    followsHandOver: followsHandOver(task, isFirst),
  };
  history.kinds.add(task.kind);
  beginningOf.set(task, beginning);
  callBegan(task, beginning);
}

function responseWritten(request: RequestRecord): void {
  const context = storage.getStore();
  const writer = context?.runsFor;
  if (writer === request) ownResponseWritten(context!);
  // Not a notice that a request sends to others before its own work begins.
  else if (writer && request.state === 'open' && !request.followsRun && (writer.awaitsCall || timerBehind(context)))
    historyOf(writer).feedsOthers = true;
}

/** The dearer ones are found out only if the policy gets as far as asking. */
export function factsOf(task: Task): TaskFacts {
  const own = ownFactsOf(task);
  const beginning = beginningOf.get(task);
  const servesOneRequest = task.kind === 'stream' || isProvenOwn(task);
  return {
    ...own,
    isShared: own.isShared || (task.kind !== 'stream' && historyOf(task.request).feedsOthers),
    isSwitchedOff: isSwitchedOff(task),
    isOnErrorPath: beginning?.isOnErrorPath === true,
    get mayBePoller() {
      return mayBePoller(task);
    },
    get mayBeOthersJob() {
      if (!beginning || servesOneRequest) return false;
      return beginning.followsHandOver || followsHandOver(task, beginning.isFirst);
    },
    get mayBeAwaited() {
      return !servesOneRequest && (isAwaitedByOthers(task.request) || mayBeAwaited(task));
    },
  };
}

export function watchAllRequests(): Omit<StopMode, 'covers' | 'refuses'> {
  watchSharedPromises();
  subscribeToAct('stop', {
    completed(request) {
      answered(request);
      noteAnswered(request);
    },
    woke(task) {
      if (task.ending === 'aborted' && task.mode !== 'ticking') historyOf(task.request).isCleaningUp = true;
    },
    cancelled(request) {
      justCancelled.add(request);
      whenDrained(forgetCancelled);
    },
  });
  return {
    requestBegan: guard('stop', (request) => {
      historyOf(request);
      arrived(request);
    }),
    taskBegan: guard('stop', taskBegan),
    responseWritten: guard('stop', responseWritten),
    timerSet: guard('stop', (context, callback, interval) => guard('stop', timerSet(context, callback, interval))),
    queueAwaits: disown,
  };
}
