import { printable, shellWord } from '../../base/text/printable';
import type { TaskView } from '../../ledger/views';
import type { Cause } from './causes';

const ADVICE: Record<Exclude<Cause, 'write' | 'shared'>, string> = {
  'no-signal':
    'No signal was passed to this call: pass `currentScope().signal`, so that it stops when the client leaves.',
  'signal-not-aborted':
    'A signal was passed but never aborted: abort it when the client leaves, or pass `currentScope().signal`.',
  'library-call':
    'The library making this call had no signal that aborts when the client leaves: pass `currentScope().signal` in its options.',
  'began-after':
    'This call began after the client had left: check `currentScope().signal.throwIfAborted()` before each step or retry, unless a later step must still run.',
  'never-cleared':
    'This interval was never cleared: clear it when the client leaves, with `currentScope().onCleanup(() => clearInterval(timer))`.',
  slept:
    'The handler slept on this timer with no signal and then carried on: use `setTimeout` from `timers/promises` with `currentScope().signal`.',
  'ignored-signal':
    'This task was given a signal and ran on after it aborted: pass the signal to everything that the task awaits.',
  query:
    'This query, or its wait for the pool, ran on: with pg or mysql2, run it through `withSignal(pool, currentScope().signal)`. With another driver, use its own cancel or a statement timeout.',
  'not-released':
    'This connection was never given back to its pool: release it in a `finally`, or in `currentScope().onCleanup`.',
  process: 'This child process ran on: pass `currentScope().signal` as its `signal` option.',
  worker: 'This worker thread ran on: terminate it when `currentScope().signal` aborts.',
  'left-open': 'This file was left open by `pipe()`: use `pipeline()`, which closes both ends.',
  drain:
    'The handler waits for a `drain` that a closed response never emits: pass `currentScope().signal` to `events.once`, or use `pipeline()`.',
  unseen: 'The handler went on working in code that no probe sees: check `currentScope().signal` between its steps.',
  socket:
    'The request waited on this socket for nobody. If the socket is its own, destroy it in `currentScope().onCleanup`. If it is shared, give the call a timeout.',
  session:
    'This WebSocket stayed open for a client that had left: close it in `currentScope().onCleanup(() => socket.close())`.',
  threadpool:
    'This job ran on in the thread pool, where it cannot be stopped: split it up, and call `currentScope().signal.throwIfAborted()` before each part.',
  'unread-body':
    'Nobody read this response, so its socket never went back to the pool: pass `currentScope().signal` to the call, or destroy the body when the client leaves.',
  listener:
    'This listener was left on an emitter that outlives the request: remove it in `currentScope().onCleanup(() => emitter.off(event, listener))`.',
  subscription:
    'This subscription outlived its request: unsubscribe, or close its client, in `currentScope().onCleanup`.',
  background:
    'This ran on after a good answer. If it is meant to, wrap it in `keep()`. If it lost a race, abort it once the winner is in.',
};

const SLEPT_ON_PROMISE =
  'The handler slept here with no signal and then carried on: pass `{ signal: currentScope().signal }` as the options of this call.';

/** The narrowest value of `POSTCANCEL_KEEP` that names the task. */
function keepSetting({ kind, target, operation, request }: TaskView): string {
  const isPlace = ['http', 'llm', 'db', 'socket', 'websocket', 'process', 'spawn'].includes(kind);
  const value = printable(!isPlace ? request.route : kind === 'db' && operation ? `${target}/${operation}` : target);
  return `\`POSTCANCEL_KEEP=${shellWord(value)}\``;
}

const packageIn = (librarySite: string | null): string | undefined => /^(@[^/]+\/)?[^/@]+/.exec(librarySite ?? '')?.[0];

/** The package, if there is no line of the user's on the way to the call. */
const soleDependency = ({ origin }: TaskView): string | undefined =>
  origin?.site === null ? packageIn(origin.librarySite) : undefined;

function onWrite(task: TaskView): string {
  const dependency = soleDependency(task);
  const what = `This ${task.operation ? printable(task.operation, 20) : 'call'} may change something, so cutting it short can leave the work half done.`;
  if (dependency) return `${what} It is all in ${dependency}. If it should finish, set ${keepSetting(task)}.`;
  return `${what} If it should finish, wrap it in \`keep()\` or set ${keepSetting(task)}. Only if it is safe to lose, tie it to \`currentScope().signal\`.`;
}

const onShared = (task: TaskView): string =>
  `Other requests need this work, so it must not end with one client, and now counts as kept. If it is a job in a queue of your own, tie it to its caller with \`AsyncResource.bind(job)\` as you queue it. If it is shared on purpose, wrap it in \`keep()\` or set ${keepSetting(task)}.`;

const onLibrarysFile = (name: string): string =>
  `${name} opened this file and pipes it itself, so \`pipeline()\` in your code does not close it. When the client leaves, abort that library's stream and \`resume()\` it, so that it runs out. Otherwise look for a newer ${name}, or report this to it.`;

/** What to do about a task. It is safe to follow, and is for code that the reader can change. */
export function adviceOn(task: TaskView, cause: Cause): string {
  if (cause === 'write') return onWrite(task);
  if (cause === 'shared') return onShared(task);
  const dependency = soleDependency(task);
  if (cause === 'left-open' && task.origin?.inLibrary)
    return onLibrarysFile(packageIn(task.origin.librarySite) ?? task.origin.package ?? 'A dependency');
  if (dependency)
    return `The whole call is in ${dependency}, with no line of yours to change. Look for a timeout or an abort option in its settings, or for a newer version, or report this line to it. If the work is wanted, set ${keepSetting(task)}.`;
  return cause === 'slept' && task.operation === 'promise' ? SLEPT_ON_PROMISE : ADVICE[cause];
}
