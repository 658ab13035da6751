import { promiseHooks } from 'node:v8';
import { guard } from '../base/diagnostics/faults';
import { privateField } from '../base/private-field';
import type { RequestRecord } from '../ledger/task';
import { roleOf } from '../observe/requests/roles';
import { storage } from '../runtime/context/context';
import { isPending } from '../runtime/patching/promise-state';
import { historyOf } from './history';

// A single flight, or a cache that fetches, hands one request's promise to the next. V8 tells which promise each
// `await` and `then` follows, so that is seen for certain, even in a request that has calls of its own running.

const MAX_AWAITED = 32;

const makerOf = privateField<RequestRecord>();

function isStillPending(awaited: WeakRef<object>): boolean {
  const promise = awaited.deref();
  return promise !== undefined && isPending(promise);
}

function noteAwaited(maker: RequestRecord, promise: object): void {
  const history = historyOf(maker);
  const awaited = (history.awaited ??= []);
  if (awaited.some((one) => one.deref() === promise)) return;
  if (awaited.length >= MAX_AWAITED) history.awaited = awaited.filter((one) => isStillPending(one));
  if (history.awaited.length < MAX_AWAITED) history.awaited.push(new WeakRef(promise));
}

function onPromise(promise: object, parent: object | undefined): void {
  const context = storage.getStore();
  const request = context?.request;
  if (!request) return;
  makerOf.add(promise, request);
  const maker = parent && makerOf.get(parent);
  // A library's inner code runs in the context of whoever opened its socket.
  if (
    maker &&
    maker !== request &&
    maker.state !== 'completed' &&
    context.mode !== 'library' &&
    roleOf.get(request) !== 'follower'
  )
    noteAwaited(maker, parent);
}

export function watchSharedPromises(): void {
  promiseHooks.onInit(guard('stop', onPromise));
}

/** A queue's wait for a job is not that of the request in whose context the queue happens to run. */
export function disown(result: unknown): void {
  if (makerOf.get(result)) makerOf.set(result as object, undefined);
}

/** Whether another request is waiting for one of this one's promises. */
export const isAwaitedByOthers = (request: RequestRecord): boolean =>
  historyOf(request).awaited?.some((awaited) => isStillPending(awaited)) === true;
