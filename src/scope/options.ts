import { assertDuration, type CancelWhy, ScopeError } from './errors';
import type { TaskSnapshot } from './task-log';

export interface ScopeOptions {
  /** Cancels the scope, with a `TimeoutError`, after this long. */
  timeoutMs?: number | undefined;
  /** Cancels the scope when any of these aborts. No listener is left on them once the scope has ended. */
  signal?: AbortSignal | readonly AbortSignal[] | undefined;
  /** After a cancel, how long cleanup waits for the tasks to settle. The default is the parent's, or 5000. */
  cleanupWaitMs?: number | undefined;
  /** How long one cleanup hook may hold up the next. The default is the parent's, or 5000. */
  hookTimeoutMs?: number | undefined;
}

export interface ScopeSnapshot {
  name: string;
  state: 'open' | 'cancelled' | 'closed';
  /** Only if it was cancelled. */
  why?: CancelWhy;
  /** The running tasks, and the last hundred that ended. */
  tasks: TaskSnapshot[];
  /** The child scopes that have not ended. */
  children: ScopeSnapshot[];
}

export const DEFAULT_WAIT_MS = 5000;

/** Checks the options, and returns their signals. */
export function signalsIn(options: ScopeOptions): AbortSignal[] {
  for (const name of ['timeoutMs', 'cleanupWaitMs', 'hookTimeoutMs'] as const) assertDuration(name, options[name]);
  const signals = [options.signal ?? []].flat();
  if (signals.every((signal) => typeof signal?.addEventListener === 'function')) return signals;
  throw new ScopeError('POSTCANCEL_BAD_ARGUMENT', 'signal must be an AbortSignal, or an array of them.');
}
