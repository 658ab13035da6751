import { storage } from '../runtime/context/context';
import { linksOf, looksAborted } from './abort-errors';
import { CancelError } from './errors';
import { stopErrors } from './ports';

/** Errors that libraries raised, in their own words, because a scope's signal aborted. */
const causedByCancel = new WeakSet<object>();

export const countAsCancel = (error: object): void => void causedByCancel.add(error);

/**
 * Whether an error is only the effect of a scope's cancel or of a stop, and so no failure. Give the signal to also
 * recognise the errors that libraries make of an abort.
 *
 * @example
 * try { await step(scope.signal); } catch (error) { if (!isCancel(error, scope.signal)) throw error; }
 */
export function isCancel(error: unknown, signal?: AbortSignal): boolean {
  if (stopErrors?.explains(error, storage.getStore()?.request)) return true;
  if (linksOf(error).some((link) => link instanceof CancelError || causedByCancel.has(link))) return true;
  if (!signal?.aborted || !looksAborted(error, signal.reason)) return false;
  causedByCancel.add(error as object);
  return true;
}

/** A rejection that need not be handled. */
export function rejectQuietly(error: CancelError): Promise<never> {
  const promise = Promise.reject(error);
  promise.catch(() => {});
  return promise;
}
