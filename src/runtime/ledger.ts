import { extras, PRICES } from '../base/budget';
import { config } from '../base/config';
import { countDrop } from '../base/diagnostics/drops';
import { countFault, guard } from '../base/diagnostics/faults';
import { matcher } from '../base/text/patterns';
import { now } from '../base/time/now';
import type { Emit, RecordEvents } from '../ledger/environment';
import type { LedgerEvents } from '../ledger/events';
import { Ledger } from '../ledger/ledger';
import { clock } from './clock';
import { keepPolicy } from './keep-policy';
import { isPending } from './patching/promise-state';
import { sharingJudge } from './ports';
import { watchPromise } from './promise-watch';

type Handler = (first: unknown, second: unknown) => void;

const subscribers = new Map<string, { source: string; handler: Handler }[]>();

/** Subscribers are called in the order in which they subscribed. One that throws is counted under `source`. */
export const subscribe: (source: string, events: Partial<LedgerEvents>) => void = subscribeToAct;

/** The same for those who change what they are told of, and so get the records in place of read-only views. */
export function subscribeToAct(source: string, events: Partial<RecordEvents>): void {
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

/** The process's one ledger. */
export const ledger: Ledger = new Ledger(
  clock,
  {
    graceMs: config.graceMs,
    quietMs: config.quietMs,
    watchMs: config.watchMs,
    maxLingering: config.maxLingering,
    ...keepPolicy(config.keep),
    isIgnored: matcher(config.ignore),
    isPending: (promise) => looksPending(promise) === true,
    watch: watchPromise,
    canPriceEarly: () => extras.take('tokens', now(), PRICES.pricing),
    sharingOf: (task) => sharingJudge?.sharingOf(task),
  },
  emit as Emit,
);

subscribe('ledger', { dropped: countDrop, watcherFailed: (error) => countFault('watchers', error) });
