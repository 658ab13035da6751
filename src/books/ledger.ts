import { config } from '../config';
import { countDrop } from '../diagnostics/drops';
import { countFault, guard } from '../diagnostics/faults';
import { Ledger } from '../ledger/ledger';
import type { Emit, LedgerEvents, Policy } from '../ledger/types';
import { isPending } from '../patching/promise-state';
import { matcher } from '../text/patterns';
import { clock } from './alarms';

type Handler = (first: unknown, second: unknown) => void;

const subscribers = new Map<string, { source: string; handler: Handler }[]>();

/** Subscribers are called in the order in which they subscribed. One that throws is counted under `source`. */
export function subscribe(source: string, events: Partial<LedgerEvents>): void {
  for (const [name, handler] of Object.entries(events)) {
    subscribers.set(name, [...(subscribers.get(name) ?? []), { source, handler: handler as Handler }]);
  }
}

function emit(name: keyof LedgerEvents, first: unknown, second: unknown): void {
  const subscribed = subscribers.get(name);
  if (!subscribed) return;
  for (const { source, handler } of subscribed) {
    try {
      handler(first, second);
    } catch (error) {
      countFault(source, error);
    }
  }
}

const looksPending = guard('ledger', isPending);

/** Filled in by what looks for shared work. It does not throw. */
export const sharing: { of?: Policy['sharingOf'] } = {};

/** The process's one ledger. */
export const ledger: Ledger = new Ledger(
  clock,
  {
    graceMs: config.graceMs,
    quietMs: config.quietMs,
    watchMs: config.watchMs,
    maxLingering: config.maxLingering,
    keepsAny: config.keep.length > 0,
    isKept: matcher(config.keep),
    isIgnored: matcher(config.ignore),
    isPending: (promise) => looksPending(promise) === true,
    sharingOf: (task) => sharing.of?.(task),
  },
  emit as Emit,
);

subscribe('ledger', { dropped: countDrop });
