import type { Alarm, Clock } from '../ledger/types';
import { asAgent } from './context';
import { guard } from './faults';
import { realClearTimeout, realDateNow, realSetImmediate, realSetTimeout } from './real-timers';

const { uptime } = process;

/** Not `performance.now()`, which fake timers replace. */
export const now = (): number => uptime() * 1000;

/** Converts a time on the monotonic clock to milliseconds since 1970. */
export const epochMs = (time: number): number => realDateNow() - (now() - time);

class TimerAlarm implements Alarm {
  constructor(private readonly timer: NodeJS.Timeout) {}

  cancel(): void {
    realClearTimeout(this.timer);
  }
}

const run = guard('ledger', (callback: () => void) => callback());

/** The agent's own timer. It belongs to no request, and keeps the process alive only if asked to. */
export function after(ms: number, callback: () => void, keepAlive = false): Alarm {
  const timer = asAgent(realSetTimeout, run, Math.max(1, Math.ceil(ms)), callback) as NodeJS.Timeout;
  return new TimerAlarm(keepAlive ? timer : timer.unref());
}

let waiting: (() => void)[] = [];

function runWaiting(): void {
  const callbacks = waiting;
  waiting = [];
  for (const callback of callbacks) run(callback);
}

/** Not unref'd: an unref'd immediate would wait for as long as the event loop sleeps. */
export function soon(callback: () => void): void {
  if (waiting.push(callback) === 1) asAgent(realSetImmediate, runWaiting);
}

/** Resolves to whether the promise settled within `ms`. */
export function settlesWithin(promise: PromiseLike<unknown>, ms: number, keepAlive = false): Promise<boolean> {
  return new Promise((resolve) => {
    const alarm = Number.isFinite(ms) ? after(ms, () => resolve(false), keepAlive) : undefined;
    const settled = (): void => {
      alarm?.cancel();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

export const clock: Clock = { now, after, soon };
