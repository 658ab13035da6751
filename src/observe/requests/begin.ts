import { CHECK_HEADER } from '../../base/check-protocol';
import { printable } from '../../base/text/printable';
import { now } from '../../base/time/now';
import type { Exchange } from '../../ledger/request';
import { RequestRecord } from '../../ledger/task';
import type { Protocol } from '../../ledger/types';
import { applyIn, Context, storage } from '../../runtime/context/context';
import { contextOf } from '../../runtime/context/context-of';
import { ledger } from '../../runtime/ledger';
import { holderOf, patch } from '../../runtime/patching/patch';
import { activity } from '../ports';
import { followIfWanted } from '../sites/async-trace';

const MAX_CHECK_ID_LENGTH = 40;

export function beginRequest(protocol: Protocol, method: string, exchange: Exchange): Context {
  const request = new RequestRecord(protocol, method, now(), exchange);
  const checkId = exchange.header?.(CHECK_HEADER);
  if (checkId !== undefined) {
    request.checkId = printable(checkId, MAX_CHECK_ID_LENGTH);
    ledger.emit('checked', request);
  }
  followIfWanted(request);
  activity?.requestBegan(request);
  return new Context(request);
}

export const single = (value: string | string[] | undefined): string | undefined =>
  Array.isArray(value) ? value[0] : value;

/** Sees an event of an open request before the host's listeners do. It must not throw. */
export type Observer<Emitter> = (emitter: Emitter, request: RequestRecord, event: unknown) => void;

/** The events by which any protocol ends, or goes on with, a request. */
const isObserved = (event: unknown): boolean =>
  event === 'finish' || event === 'close' || event === 'aborted' || event === 'socket' || event === 'end';

export const isHeard = (emitter: object, event: string): boolean =>
  (emitter as { _events?: Record<string, unknown> })._events?.[event] !== undefined;

/** Whether the code that is running is not yet that request's. */
export const isElsewhere = (context: Context | undefined): boolean =>
  context !== undefined && storage.getStore()?.request !== context.request;

/**
 * Runs the listeners of an emitter, or of every instance of a prototype, in the context of the request that it belongs
 * to. Observing from here adds no listener, so the host's listener counts and warnings stay as they are.
 */
export function bindEvents<Emitter extends NodeJS.EventEmitter>(target: Emitter, observe?: Observer<Emitter>): void {
  const inner = holderOf(target, 'emit');
  patch(
    target,
    'emit',
    () =>
      function (event: string) {
        const context = contextOf.get(this);
        if (context?.request!.state === 'open' && isObserved(event)) observe?.(this, context.request!, event);
        return isHeard(this, event) && isElsewhere(context)
          ? applyIn(context, inner.emit, this, arguments)
          : Reflect.apply(inner.emit, this, arguments);
      },
  );
}
