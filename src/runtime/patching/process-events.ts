import { guard } from '../../base/diagnostics/faults';
import { patch, patchBefore } from './patch';

type ClaimedEvent =
  'beforeExit' | 'exit' | 'unhandledRejection' | 'uncaughtException' | 'uncaughtExceptionMonitor' | 'worker';
type Claim = (first: unknown) => boolean | undefined;

const claims = new Map<string, Claim[]>();
const ours = new WeakSet<object>();
let filtersCaptures = false;

const isClaimed = (event: unknown, first: unknown): boolean =>
  claims.get(event as string)?.some((claim) => claim(first)) === true;

/** Such a callback takes the place of the `uncaughtException` event. The `domain` module sets one. */
function filterCaptureCallbacks(): void {
  filtersCaptures = true;
  for (const setter of ['setUncaughtExceptionCaptureCallback', 'addUncaughtExceptionCaptureCallback']) {
    patchBefore(process, setter, (_, args) => {
      const [capture] = args as unknown[];
      if (typeof capture === 'function')
        args[0] = (error: unknown): unknown => isClaimed('uncaughtException', error) || capture(error);
    });
  }
}

/**
 * Call it before the host's code runs, and again whenever a claim is about to matter: signal-exit, for one, puts back
 * the `process.emit` that it saw when it loaded.
 */
export function hookProcessEvents(): void {
  if (!filtersCaptures) filterCaptureCallbacks();
  if (ours.has(process.emit)) return;
  patch(
    process,
    'emit',
    (emit) =>
      function (...args) {
        return isClaimed(args[0], args[1]) || Reflect.apply(emit, this, args);
      },
  );
  ours.add(process.emit);
}

/**
 * Sees an event of `process` before the host does, and hides it from the host by returning true. A listener would not
 * do: it changes Node's default for a rejection, and cannot stop the host from seeing `beforeExit` twice.
 */
export function claimProcessEvent(event: ClaimedEvent, claim: Claim): void {
  if (!filtersCaptures) hookProcessEvents();
  claims.set(event, [...(claims.get(event) ?? []), guard('process', claim)]);
}
