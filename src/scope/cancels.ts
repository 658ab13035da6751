import { storage } from '../core/context';
import { claimProcessEvent } from '../core/process-events';
import { CancelError } from './errors';

const MAX_CAUSES = 5;

/** Errors that libraries raised, in their own words, because a scope's signal aborted. */
const causedByCancel = new WeakSet<object>();

function causesOf(error: unknown): object[] {
  const chain: object[] = [];
  for (
    let link = error;
    typeof link === 'object' && link !== null && chain.length < MAX_CAUSES;
    link = (link as Error).cause
  ) {
    chain.push(link);
  }
  return chain;
}

/** Node's AbortError, axios's CanceledError, the LLM SDKs' APIUserAbortError, and their like. */
export const looksAborted = (error: unknown): boolean =>
  causesOf(error).some((link) => /Abort|Cancell?ed/.test(`${(link as Error).name} ${link.constructor?.name}`));

/**
 * Whether an error is only the effect of a scope's cancel, and so no failure. Give the signal to also recognise the
 * errors that libraries make of an abort.
 *
 * @example
 * try { await step(scope.signal); } catch (error) { if (!isCancel(error, scope.signal)) throw error; }
 */
export function isCancel(error: unknown, signal?: AbortSignal): boolean {
  if (causesOf(error).some((link) => link instanceof CancelError || causedByCancel.has(link))) return true;
  if (!signal?.aborted || !looksAborted(error)) return false;
  causedByCancel.add(error as object);
  return true;
}

let shielded = false;

/**
 * An async handler that awaits a cancelled task rejects, and `node:http` and Express 4 leave that unhandled: any client
 * could then end the process by hanging up. So a cancel's own error, and no other, is never an unhandled rejection.
 */
export function shieldProcessFromCancels(): void {
  if (shielded) return;
  shielded = true;
  claimProcessEvent('unhandledRejection', (error) => {
    const context = storage.getStore();
    const owner = (context?.scope ?? context?.request?.listener) as { signal?: AbortSignal } | undefined;
    return isCancel(error, owner?.signal);
  });
}

/** A rejection that need not be handled. */
export function rejectQuietly(error: CancelError): Promise<never> {
  const promise = Promise.reject(error);
  promise.catch(() => {});
  return promise;
}
