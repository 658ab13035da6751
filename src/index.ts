import { locate } from './agent/locate';
import type * as Cancels from './scope/cancels';
import type * as Errors from './scope/errors';
import type * as Instrument from './scope/instrument';
import type * as Run from './scope/run';
import type * as Runs from './scope/runs';
import type * as Scope from './scope/scope';
import type * as Signals from './scope/signals';
import type * as WithSignal from './scope/with-signal';

export type { Queryable, QueryBuilder, Signalled } from './scope/with-signal';
export type { CancelWhy, ScopeErrorCode } from './scope/errors';
export type { RunOptions } from './scope/runs';
export type { Usage } from './scope/usage';
export type { TaskSnapshot } from './scope/task-log';
export type { ScopeOptions, ScopeSnapshot } from './scope/options';

// Each export is the first loaded copy's, so that two copies of the package share one state.
const api = locate().api();

/**
 * Owns a group of tasks: it tells them when to stop, waits for them, and cleans up after them.
 *
 * @example
 * await using scope = new ExecutionScope('retrieve', { timeoutMs: 2000 });
 * const hits = await scope.spawn('search', (signal) => fetch(url, { signal }));
 */
export const ExecutionScope: typeof Scope.ExecutionScope = api.ExecutionScope;
export type ExecutionScope = Scope.ExecutionScope;

/**
 * The reason of a scope's signal: an `AbortError`, or a `TimeoutError` for a deadline.
 *
 * @example
 * if (error instanceof CancelError) console.log(error.why); // 'client-gone'
 */
export const CancelError: typeof Errors.CancelError = api.CancelError;
export type CancelError = Errors.CancelError;

/**
 * A misuse of the scope API, or a `settle()` that ran out of time.
 *
 * @example
 * if (error instanceof ScopeError) console.log(error.code, error.stuck);
 */
export const ScopeError: typeof Errors.ScopeError = api.ScopeError;
export type ScopeError = Errors.ScopeError;

export const currentScope: typeof Run.currentScope = api.currentScope;
export const currentSignal: typeof Signals.currentSignal = api.currentSignal;
export const currentController: typeof Signals.currentController = api.currentController;
export const runScope: typeof Run.runScope = api.runScope;
export const keep: typeof Run.keep = api.keep;
export const isCancel: typeof Cancels.isCancel = api.isCancel;
export const withSignal: typeof WithSignal.withSignal = api.withSignal;
export const instrumentScope: typeof Instrument.instrumentScope = api.instrumentScope;
export const usage: typeof Run.usage = api.usage;
export const resumable: typeof Runs.resumable = api.resumable;
export const resume: typeof Runs.resume = api.resume;
export const cancelById: typeof Runs.cancelById = api.cancelById;
