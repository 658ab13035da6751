import { guard } from '../../base/diagnostics/faults';
import { isPromise } from '../../base/natives';
import { now } from '../../base/time/now';
import type { Plan } from '../../kernel/call';
import type { RequestRecord } from '../../ledger/task';
import { applyIn, type Context, storage } from '../../runtime/context/context';
import { contextOf } from '../../runtime/context/context-of';
import { ledger } from '../../runtime/ledger';
import { lookAlike, type Method } from '../../runtime/patching/patch';

/** The context to enter for a request's middleware or handler, unless that is the current one. */
function ownContextOf(req: unknown): Context | undefined {
  const own = contextOf.request(req);
  if (!own || storage.getStore()?.request === own.request) return undefined;
  // The request has been waiting in a queue, and what it does next is its own doing.
  own.request!.wokeAt = now();
  return own;
}

const notePromise = guard('handlers', (request: RequestRecord | undefined, promise: object) => {
  request?.runs(promise);
  if (request) ledger.tidyLater(request);
});

/** Keeps a handler's promise, by which the ledger can tell after a cancel whether it has returned. */
export function noteResult<Result>(req: unknown, result: Result): Result {
  if (typeof result === 'object' && isPromise(result)) notePromise(contextOf.request(req)?.request, result);
  return result;
}

/** The plan that does what `dispatch` does. */
export const dispatchPlan = (req: unknown): Plan => ({
  context: ownContextOf(req),
  returned: (result) => noteResult(req, result),
});

/** Calls a middleware or handler in its request's own context. A queue may have lent it another's. */
export function dispatch(req: unknown, handler: Method, self: unknown, args: ArrayLike<unknown>): unknown {
  const own = ownContextOf(req);
  return noteResult(req, own ? applyIn(own, handler, self, args) : Reflect.apply(handler, self, args));
}

const dispatchers = new WeakSet<object>();

/** A stand-in for a handler that does so, with the same name, length and properties. `reqOf` must not throw. */
export function dispatching(handler: Method, reqOf: (first: never) => unknown): Method {
  if (typeof handler !== 'function' || dispatchers.has(handler)) return handler;
  const wrapper = lookAlike(handler, function (this: unknown, first: never) {
    return dispatch(reqOf(first), handler, this, arguments);
  });
  dispatchers.add(wrapper);
  return wrapper;
}
