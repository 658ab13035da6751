import { promiseHooks } from 'node:v8';
import { storage } from '../context/context';
import { slot } from '../context/slot';
import { guard } from '../diagnostics/faults';
import type { RequestRecord } from '../ledger/request';
import { isPending } from '../patching/promise-state';
import { historyOf } from './history';

// A single flight, or a cache that fetches, hands one request's promise to the next. V8 tells which promise each
// `await` and `then` follows, so that is seen for certain, even in a request that has calls of its own running.

const MAX_AWAITED = 32;

const makerOf = slot<RequestRecord>();

function noteAwaited(maker: RequestRecord, promise: object): void {
  const history = historyOf(maker);
  const awaited = (history.awaited ??= []);
  if (awaited.includes(promise)) return;
  if (awaited.length >= MAX_AWAITED) history.awaited = awaited.filter((one) => isPending(one));
  if (history.awaited.length < MAX_AWAITED) history.awaited.push(promise);
}

function onPromise(promise: object, parent: object | undefined): void {
  const context = storage.getStore();
  const request = context?.request;
  if (!request) return;
  makerOf.add(promise, request);
  const maker = parent && makerOf.get(parent);
  // A library's inner code runs in the context of whoever opened its socket.
  if (maker && maker !== request && maker.state !== 'completed' && context.mode !== 'library')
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
  historyOf(request).awaited?.some((promise) => isPending(promise)) === true;
