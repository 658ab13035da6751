import { now } from '../core/clock';
import { applyIn, Context, storage } from '../core/context';
import { type Method, patch } from '../core/patch';
import { type Slot, slot } from '../core/slot';
import { RequestRecord } from '../ledger/request';
import type { Exchange, Protocol } from '../ledger/types';
import { followIfWanted } from '../sites/trail';
import { CHECK_HEADER } from './check-header';

/** On every object that belongs to one request: its request and response, its stream, or its upgraded socket. */
export const contextOf: Slot<Context> = slot();

export function beginRequest(protocol: Protocol, method: string, exchange: Exchange): Context {
  const request = new RequestRecord(protocol, method, now(), exchange);
  request.checkId = exchange.header?.(CHECK_HEADER);
  followIfWanted(request);
  return new Context(request);
}

export const single = (value: string | string[] | undefined): string | undefined =>
  Array.isArray(value) ? value[0] : value;

/** Sees an event before the host's listeners do. It must not throw. */
export type Observer<Emitter> = (emitter: Emitter, request: RequestRecord, args: unknown[]) => void;

/**
 * Runs the listeners of an emitter, or of every instance of a prototype, in the context of the request that it belongs
 * to. Observing from here adds no listener, so the host's listener counts and warnings stay as they are.
 */
export function bindEvents<Emitter extends NodeJS.EventEmitter>(target: Emitter, observe?: Observer<Emitter>): void {
  patch(
    target,
    'emit',
    (emit: Method) =>
      function (...args) {
        const context = contextOf.get(this);
        if (!context) return Reflect.apply(emit, this, args);
        const request = context.request!;
        if (request.state === 'open') observe?.(this, request, args);
        return this.listenerCount(args[0] as string) === 0 || storage.getStore()?.request === request
          ? Reflect.apply(emit, this, args)
          : applyIn(context, emit, this, args);
      },
  );
}
