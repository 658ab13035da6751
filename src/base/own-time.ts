import { AsyncResource } from 'node:async_hooks';
import { extras, type Worth } from './budget';
import { withNatives } from './natives';
import { now } from './time/now';

/** Made at start-up, so it holds no request's context, the agent's or the host's. */
export const outside: AsyncResource = new AsyncResource('postcancel');

let totalMs = 0;
let running = false;

/** The time spent in `offTheClock` so far. The CPU probe takes it off what it charges to a request. */
export const ownTimeMs = (): number => totalMs;

/** For the agent's own slow steps, such as loading a library, when they happen inside a request's callback. */
export function offTheClock<Result>(fn: () => Result): Result {
  if (running) return fn();
  const startedAt = now();
  running = true;
  try {
    return outside.runInAsyncScope(fn);
  } finally {
    running = false;
    totalMs += now() - startedAt;
  }
}

/** Loads one of the agent's libraries. The host's stubs of `fs` and the like see none of it. */
export const loadLibrary = <Exports>(load: () => Exports): Exports => offTheClock(() => withNatives(load));

/** The same for an extra, which pays for its time out of their shared budget. */
export function asExtra<Result>(worth: Worth, fn: () => Result): Result {
  const before = totalMs;
  const result = offTheClock(fn);
  extras.charge(worth, totalMs - before);
  return result;
}
