// Follows one of the host's promises without holding it or subscribing to it. A `.then()` would change which
// rejections are unhandled. Polling a WeakRef would hold off the collector, and could not tell a promise that was
// collected after it settled from one that never will.
import { promiseHooks } from 'node:v8';
import { guard } from '../base/diagnostics/faults';
import { now } from '../base/time/now';
import type { PromiseState, WatchedPromise } from '../ledger/types';
import { isPending } from './patching/promise-state';

const watchesOf = new WeakMap<object, Watch[]>();
const collections = new FinalizationRegistry<Watch>(guard('ledger', (watch) => watch.collected()));
let pendingWatches = 0;
let stopHook: CallableFunction | undefined;

const onResolved = guard('ledger', (promise: object) => {
  const watches = watchesOf.get(promise);
  if (watches) for (const watch of watches) watch.resolved(promise);
});

function startHook(): CallableFunction | undefined {
  try {
    return promiseHooks.onSettled(onResolved);
  } catch {
    // Bun has no such hook. There a watch holds its promise.
    return undefined;
  }
}

class Watch implements WatchedPromise {
  changedAt = now();
  #state: PromiseState = 'pending';
  /** The promise, from when it may have settled until that has been looked at. */
  #unchecked: object | undefined;
  #onChange: (() => void) | undefined;

  constructor(promise: object, onChange: () => void) {
    this.#unchecked = promise;
    this.#onChange = onChange;
    watchesOf.set(promise, [...(watchesOf.get(promise)?.filter((watch) => watch.#onChange) ?? []), this]);
    collections.register(promise, this, this);
    if (pendingWatches++ === 0) stopHook = startHook();
  }

  get state(): PromiseState {
    // The hook also reports a promise that is resolved with another, and so stays pending.
    if (this.#unchecked && !isPending(this.#unchecked)) this.#finish('settled');
    else if (stopHook) this.#unchecked = undefined;
    return this.#state;
  }

  resolved(promise: object): void {
    if (!this.#onChange) return;
    this.#unchecked = promise;
    this.changedAt = now();
    this.#onChange();
  }

  collected(): void {
    this.#onChange?.();
    this.#finish('collected');
  }

  cancel(): void {
    this.#finish(this.#state);
  }

  #finish(state: PromiseState): void {
    if (!this.#onChange) return;
    this.#state = state;
    this.#unchecked = this.#onChange = undefined;
    collections.unregister(this);
    if (--pendingWatches === 0) stopHook = void stopHook?.();
  }
}

/** `onChange` must read `state` by the end of the turn, because the promise is held until then. */
export const watchPromise = (promise: object, onChange: () => void): WatchedPromise => new Watch(promise, onChange);
