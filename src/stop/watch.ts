import { config } from '../base/config';
import { guard } from '../base/diagnostics/faults';
import type { RequestRecord, Task } from '../ledger/task';
import type { Activity } from '../observe/ports';
import { roleOf } from '../observe/requests/roles';
import { whenDrained } from '../runtime/clock';
import { storage } from '../runtime/context/context';
import { cutShortAt } from '../runtime/cuts';
import { subscribeToAct } from '../runtime/ledger';
import { lookForBuiltins } from '../runtime/patching/libraries';
import { ownFactsOf } from './facts';
import { followsHandOver, noteAnswered } from './hand-overs';
import { isSwitchedOff } from './harm';
import { beginningOf, historyOf, isCall } from './history';
import { scriptRan, statementSent } from './locks';
import type { TaskFacts } from './policy';
import { callBegan, isProvenOwn, mayBePoller, ownResponseWritten, timerBehind, timerSet } from './pollers';
import { disown, isAwaitedByOthers, watchSharedPromises } from './shared-promises';
import { answered, arrived, waiterFor } from './waiters';
import { childWritten, fileOpening, mayFeedWrite, writeBegan } from './writes';

// Gathers the facts that the policy needs of other requests, and of what a request did before its cancel.

/** Those whose `close` listeners, and what those lead to at once, are running. */
const justCancelled = new Set<unknown>();
const forgetCancelled = (): void => justCancelled.clear();

/** The tasks that began after a cut, or in answer to the disconnect itself. */
const onErrorPath = new WeakSet<Task>();

/** A request that began before `node:sqlite` was found may have opened a transaction unseen. */
let sqliteSeenFrom = -Infinity;

const isInDomain = (): boolean => Boolean((process as { domain?: unknown }).domain);

function taskBegan(task: Task): void {
  const { request } = task;
  const history = historyOf(request);
  // From `timers/promises`. Other timers say when they fire.
  history.hasSlept ||= task.operation === 'promise';
  if (lookForBuiltins()) sqliteSeenFrom = task.startedAt;
  history.hasRunInDomain ||= isInDomain();
  history.isCleaningUp ||= isCall(task) && justCancelled.has(request);
  if (history.isCleaningUp || justCancelled.has(request) || cutShortAt.get(request) !== undefined)
    onErrorPath.add(task);
  if (!isCall(task)) return;
  const isFirst = !history.kinds.has(task.kind);
  const beginning = {
    isFirst,
    hadSlept: history.hasSlept,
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
  else if (
    writer &&
    request.state === 'open' &&
    roleOf.get(request) !== 'follower' &&
    (writer.awaitsCall || timerBehind(context))
  )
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
    inTransaction: own.inTransaction || task.request.startedAt < sqliteSeenFrom,
    isSwitchedOff: isSwitchedOff(task),
    isOnErrorPath: onErrorPath.has(task),
    hasDomain: historyOf(task.request).hasRunInDomain,
    mayFeedWrite: mayFeedWrite(task),
    get mayBePoller() {
      return mayBePoller(task);
    },
    get mayBeOthersJob() {
      if (!beginning || servesOneRequest) return false;
      return beginning.followsHandOver || followsHandOver(task, beginning.isFirst);
    },
    get mayBeAwaited() {
      return !servesOneRequest && (isAwaitedByOthers(task.request) || waiterFor(task) !== undefined);
    },
  };
}

export function watchAllRequests(): Activity {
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
    // A model call is stopped whatever its request has written before.
    needsEffects: config.stopKinds.some((kind) => kind !== 'llm'),
    requestBegan: guard('stop', (request) => {
      if (lookForBuiltins()) sqliteSeenFrom = request.startedAt;
      historyOf(request);
      arrived(request);
    }),
    taskBegan: guard('stop', taskBegan),
    writeBegan: guard('stop', writeBegan),
    childWritten: guard('stop', childWritten),
    responseWritten: guard('stop', responseWritten),
    fileOpening: guard('stop', fileOpening),
    statementSent: guard('stop', statementSent),
    scriptRan: guard('stop', scriptRan),
    timerSet: guard('stop', timerSet),
    queueAwaits: disown,
  };
}
