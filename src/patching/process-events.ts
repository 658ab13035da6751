import { guard } from '../diagnostics/faults';
import { patch } from './patch';

type ClaimedEvent = 'beforeExit' | 'unhandledRejection' | 'uncaughtException' | 'uncaughtExceptionMonitor' | 'worker';
type Claim = (first: unknown) => boolean | undefined;

const claims = new Map<string, Claim[]>();

/**
 * Sees an event of `process` before the host does, and hides it from the host by returning true. A listener would not
 * do: it changes Node's default for a rejection, and cannot stop the host from seeing `beforeExit` twice.
 */
export function claimProcessEvent(event: ClaimedEvent, claim: Claim): void {
  if (claims.size === 0) {
    patch(
      process,
      'emit',
      (emit) =>
        function (...args) {
          return claims.get(args[0] as string)?.some((claimed) => claimed(args[1])) || Reflect.apply(emit, this, args);
        },
    );
  }
  claims.set(event, [...(claims.get(event) ?? []), guard('process', claim)]);
}
