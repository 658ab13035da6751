import { config } from '../base/config';
import { logLimited } from '../base/diagnostics/log';
import { printable } from '../base/text/printable';
import { now } from '../base/time/now';
import type { RequestRecord } from '../ledger/task';
import { storage } from '../runtime/context/context';
import { cutShortAt } from '../runtime/cuts';
import { subscribeToAct } from '../runtime/ledger';
import { claimProcessEvent, hookProcessEvents } from '../runtime/patching/process-events';
import { linksOf, looksAborted } from './abort-errors';
import { isCancel } from './cancels';

// A handler that awaits a cancelled task rejects, and `node:http` and Express 4 leave that unhandled. A call or a child
// process that is aborted emits `error`, often to nobody. Any client could then end the process by disconnecting.

const logged = new WeakSet<object>();

/** A disconnect has made something fail in the request's code, which is on its error path from now on. */
export function noteCut(request: RequestRecord): void {
  cutShortAt.set(request, cutShortAt.get(request) ?? now());
}

/** The same for a scope's signal, which also aborts for reasons that are the host's own. */
export function noteCutByScope(request: RequestRecord): void {
  if (request.listener && /^(client-|closed)/.test(request.reason ?? '')) noteCut(request);
}

/** Not its message, which may quote the request. */
function describe(error: unknown, { route }: RequestRecord): object {
  const stack = error instanceof Error ? String(error.stack) : '';
  return {
    route: printable(route),
    type: error instanceof Error ? printable(error.constructor.name) : typeof error,
    at: /\n +at (.*)/.exec(stack)?.[1],
  };
}

/** SDKs and error paths throw errors of their own, with no cause, and they can take seconds over it. */
function followsCut(error: unknown, request: RequestRecord | undefined, reason: unknown): boolean {
  if (!request || !(now() - cutShortAt.get(request)! <= config.watchMs)) return false;
  const links = linksOf(error);
  const isExplained = looksAborted(error, reason) || links.some(({ code }) => code === 'POSTCANCEL_STOPPED');
  // It may be a bug of the host's own, which must not vanish without a word.
  if (!isExplained && !logged.has(links[0]!))
    logLimited(
      'warn',
      () => describe(error, request),
      'An unhandled error was put down to a disconnect that cut its request short.',
    );
  if (links[0]) logged.add(links[0]);
  return true;
}

function isFromDisconnect(error: unknown): boolean {
  const context = storage.getStore();
  const owner = (context?.scope ?? context?.request?.listener) as { signal?: AbortSignal } | undefined;
  const isCancelsOwn = isCancel(error, owner?.signal);
  return followsCut(error, context?.runsFor, owner?.signal?.reason) || isCancelsOwn;
}

let isShielded = false;

/** Call it at each cancel. What follows from a cancel, and nothing else, never reaches the process. */
export function shieldProcessFromCancels(): void {
  hookProcessEvents();
  if (isShielded) return;
  isShielded = true;
  for (const event of ['unhandledRejection', 'uncaughtExceptionMonitor', 'uncaughtException'] as const)
    claimProcessEvent(event, isFromDisconnect);
  subscribeToAct('scopes', {
    woke: (task) => void (task.ending === 'aborted' && task.mode !== 'ticking' && noteCutByScope(task.request)),
  });
}
