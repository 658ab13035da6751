import type { TaskView } from '../../ledger/views';

const ADVICE = {
  'no-signal':
    'No signal was passed to this call: pass `currentScope().signal`, so that it stops when the client leaves.',
  'signal-not-aborted':
    'A signal was passed but never aborted: abort it when the client leaves, or pass `currentScope().signal`.',
  'library-call':
    'The library making this call had no signal that aborts when the client leaves: pass `currentScope().signal` in its options.',
  'began-after':
    'This call began after the client had left: check `currentScope().signal.throwIfAborted()` before each step or retry.',
  'never-cleared':
    'This interval was never cleared: clear it when the client leaves, with `currentScope().onCleanup(() => clearInterval(timer))`.',
  slept:
    'The handler slept on this timer with no signal and then carried on: use `setTimeout` from `timers/promises` with `currentScope().signal`.',
  'ignored-signal':
    'This task was given a signal and ran on after it aborted: pass the signal to everything that the task awaits.',
  query:
    'This query, or its wait for the pool, ran on: cancel it on the server when `currentScope().signal` aborts, or set a statement timeout.',
  'not-released':
    'This connection was never given back to its pool: release it in a `finally`, or in `currentScope().onCleanup`.',
  process: 'This child process ran on: pass `currentScope().signal` as its `signal` option.',
  worker: 'This worker thread ran on: terminate it when `currentScope().signal` aborts.',
  'left-open': 'This file was left open by `pipe()`: use `pipeline()`, which closes both ends.',
  drain:
    'The handler waits for a `drain` that a closed response never emits: pass `currentScope().signal` to `events.once`, or use `pipeline()`.',
  unseen: 'The handler went on working in code that no probe sees: check `currentScope().signal` between its steps.',
} as const;

export type Cause = keyof typeof ADVICE;

const SLEPT_ON_PROMISE =
  'The handler slept here with no signal and then carried on: pass `{ signal: currentScope().signal }` as the options of this call.';

export function adviceOn(task: TaskView): string {
  const cause = causeOf(task);
  return cause === 'slept' && task.operation === 'promise' ? SLEPT_ON_PROMISE : ADVICE[cause];
}

export function causeOf(task: TaskView): Cause {
  const { kind, signal } = task;
  if (task.mode === 'held') return 'not-released';
  if (kind === 'handler') return task.target === 'drain' ? 'drain' : 'unseen';
  if (kind === 'interval') return 'never-cleared';
  if (kind === 'stream') return 'left-open';
  if (kind === 'timer') return signal === 'passed' ? 'signal-not-aborted' : 'slept';
  if (kind === 'job') return 'ignored-signal';
  if (task.beganAfterCancel) return 'began-after';
  if (kind === 'spawn') return 'ignored-signal';
  if (kind === 'db') return 'query';
  if (kind === 'worker') return 'worker';
  if (kind === 'process') return signal === 'passed' ? 'signal-not-aborted' : 'process';
  // SDKs add a signal of their own for timeouts, so what they pass says nothing of the user's code.
  if (signal === 'unknown' || task.origin?.inLibrary) return 'library-call';
  return signal === 'none' ? 'no-signal' : 'signal-not-aborted';
}
