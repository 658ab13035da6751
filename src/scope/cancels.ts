import { storage } from '../context/context';
import type { RequestRecord } from '../ledger/request';
import { claimProcessEvent } from '../patching/process-events';
import { linksOf, looksAborted } from './abort-errors';
import { CancelError } from './errors';

/** Errors that libraries raised, in their own words, because a scope's signal aborted. */
const causedByCancel = new WeakSet<object>();

export const countAsCancel = (error: object): void => void causedByCancel.add(error);

/** Filled in by stop mode: whether an error in this request is put down to a stop. It does not throw. */
export const stops: {
  explains?(error: unknown, request: RequestRecord | undefined, isUnhandled?: boolean): boolean | undefined;
} = {};

/**
 * Whether an error is only the effect of a scope's cancel or of a stop, and so no failure. Give the signal to also recognise the
 * errors that libraries make of an abort.
 *
 * @example
 * try { await step(scope.signal); } catch (error) { if (!isCancel(error, scope.signal)) throw error; }
 */
export function isCancel(error: unknown, signal?: AbortSignal): boolean {
  if (stops.explains?.(error, storage.getStore()?.request)) return true;
  if (linksOf(error).some((link) => link instanceof CancelError || causedByCancel.has(link))) return true;
  if (!signal?.aborted || !looksAborted(error, signal.reason)) return false;
  causedByCancel.add(error as object);
  return true;
}

function isCancelHere(error: unknown): boolean {
  const context = storage.getStore();
  const owner = (context?.scope ?? context?.request?.listener) as { signal?: AbortSignal } | undefined;
  return stops.explains?.(error, context?.request, true) || isCancel(error, owner?.signal);
}

let shielded = false;

/**
 * A handler that awaits a cancelled task rejects, and `node:http` and Express 4 leave that unhandled. A call or a child
 * process that is aborted emits `error`, often to nobody. Any client could then end the process by hanging up. So a
 * cancel's own error, and no other, never reaches the process.
 */
export function shieldProcessFromCancels(): void {
  if (shielded) return;
  shielded = true;
  for (const event of ['unhandledRejection', 'uncaughtExceptionMonitor', 'uncaughtException'] as const)
    claimProcessEvent(event, isCancelHere);
}

/** A rejection that need not be handled. */
export function rejectQuietly(error: CancelError): Promise<never> {
  const promise = Promise.reject(error);
  promise.catch(() => {});
  return promise;
}
