import { guard } from '../base/diagnostics/faults';
import { nextTick, queueMicrotask } from '../base/natives';
import { now } from '../base/time/now';
import { realClearTimeout, realSetImmediate, realSetTimeout } from '../base/time/real-timers';
import type { Clock, ScheduledCall } from '../ledger/types';
import { asAgent } from './context/context';

class OwnTimer implements ScheduledCall {
  constructor(private readonly timer: NodeJS.Timeout) {}

  cancel(): void {
    realClearTimeout(this.timer);
  }
}

const run = guard('ledger', (callback: () => void) => callback());

/** The agent's own timer. It belongs to no request, and keeps the process alive only if asked to. */
export function after(ms: number, callback: () => void, keepAlive = false): ScheduledCall {
  const timer = asAgent(realSetTimeout, run, Math.max(1, Math.ceil(ms)), callback) as NodeJS.Timeout;
  return new OwnTimer(keepAlive ? timer : timer.unref());
}

let waiting: (() => void)[] = [];

/** After thousands of disconnects at once, the rest waits for the next turn. */
const SLICE_MS = 8;

function runWaiting(): void {
  const [callbacks, limit] = [waiting, now() + SLICE_MS];
  waiting = [];
  let done = 0;
  do run(callbacks[done++]!);
  while (done < callbacks.length && now() < limit);
  if (done === callbacks.length) return;
  if (waiting.length === 0) realSetImmediate(runWaiting);
  waiting = callbacks.slice(done).concat(waiting);
}

/** Not unref'd: an unref'd immediate would wait for as long as the event loop sleeps. */
export function soon(callback: () => void): void {
  if (waiting.push(callback) === 1) asAgent(realSetImmediate, runWaiting);
}

/** Twice: an immediate that is set in an I/O callback runs before any other timer or I/O. */
export const nextTurn = (): Promise<void> => new Promise((resolve) => soon(() => soon(resolve)));

export const pause = (ms: number, keepAlive = false): Promise<void> =>
  new Promise((resolve) => after(ms, resolve, keepAlive));

/** Resolves to whether the promise settled within `ms`. */
export function settlesWithin(promise: PromiseLike<unknown>, ms: number, keepAlive = false): Promise<boolean> {
  return new Promise((resolve) => {
    const call = Number.isFinite(ms) ? after(ms, () => resolve(false), keepAlive) : undefined;
    const settled = (): void => {
      call?.cancel();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

/** The ledger's calls that fall in one step share a timer, which costs more than all else that they hold. */
const STEP_MS = 4;
const steps = new Map<number, SharedTimerCall[]>();

class SharedTimerCall implements ScheduledCall {
  constructor(public callback: (() => void) | undefined) {}

  cancel(): void {
    this.callback = undefined;
  }
}

function fire(step: number): void {
  const calls = steps.get(step)!;
  steps.delete(step);
  for (const { callback } of calls) if (callback) run(callback);
}

function afterShared(ms: number, callback: () => void): ScheduledCall {
  const call = new SharedTimerCall(callback);
  const time = now();
  const step = Math.ceil((time + ms) / STEP_MS);
  if (!steps.get(step)?.push(call)) {
    steps.set(step, [call]);
    after(step * STEP_MS - time, () => fire(step));
  }
  return call;
}

export const clock: Clock = { now, after: afterShared, soon };

/** Stream machinery takes a few rounds of ticks and microtasks to reach the host's `await`. */
const DRAIN_ROUNDS = 8;
const afterDrain = new Set<() => void>();
let roundsLeft = 0;

function drainRound(): void {
  if (--roundsLeft > 0) return queueMicrotask(() => nextTick(drainRound));
  const callbacks = [...afterDrain];
  afterDrain.clear();
  for (const callback of callbacks) run(callback);
}

/** Calls back once the ticks and microtasks that follow this callback have run, and before any other callback. */
export function whenDrained(callback: () => void): void {
  if (afterDrain.size === 0) asAgent(nextTick, drainRound);
  afterDrain.add(callback);
  roundsLeft = DRAIN_ROUNDS;
}
