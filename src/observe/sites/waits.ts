import type { Origin, WatchedPromise } from '../../ledger/types';
import { soon } from '../../runtime/clock';
import { isPending } from '../../runtime/patching/promise-state';
import { watchPromise } from '../../runtime/promise-watch';
import type { Stack } from './stack';

const MAX_WAITS = 8;

interface Wait {
  promise: WeakRef<object>;
  stack: Stack;
  watch?: WatchedPromise;
}

/** The latest promises that a followed request has made from scratch. If its handler gets stuck, it is on one of them. */
export class Waits {
  #waits: Wait[] = [];

  add(promise: object, stack: Stack): void {
    if (this.#waits.push({ promise: new WeakRef(promise), stack }) > MAX_WAITS) this.#waits.shift()!.watch?.cancel();
  }

  /** Forgets those that have settled. After a cancel, the rest are watched, since they may be collected. */
  prune(isCancelled: boolean): void {
    this.#waits = this.#waits.filter((wait) => {
      if (wait.watch) return wait.watch.state !== 'settled';
      const promise = wait.promise.deref();
      if (!promise || !isPending(promise)) return false;
      wait.stack.letGoOfHost();
      if (isCancelled) wait.watch = this.#watch(promise);
      return true;
    });
  }

  /** The line of the latest that the user's code made and that has not settled. */
  get line(): Origin | undefined {
    this.prune(true);
    return this.#waits.findLast(({ stack }) => stack.isPending || stack.site !== null)?.stack;
  }

  clear(): void {
    for (const { watch } of this.#waits.splice(0)) watch?.cancel();
  }

  #watch(promise: object): WatchedPromise {
    const onChange = this.#pruneSoon.bind(this);
    onChange();
    return watchPromise(promise, onChange);
  }

  #pruneSoon(): void {
    soon(() => this.prune(true));
  }
}
