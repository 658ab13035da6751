import type { Breaker } from '../../base/diagnostics/breaker';
import { privateField } from '../../base/private-field';
import type { Task } from '../../ledger/task';
import { storage, watchedContext } from '../../runtime/context/context';
import { follow } from '../../runtime/patching/follow';
import { patch } from '../../runtime/patching/patch';
import { DatabaseCalls } from './database';
import { newTask, openTask } from './open';

type Settled = (failed: boolean, result: unknown) => void;

function systemOf(resource: unknown): string | undefined {
  if (typeof resource !== 'object' || resource === null) return undefined;
  return 'processID' in resource ? 'postgresql' : 'threadId' in resource && 'config' in resource ? 'mysql' : undefined;
}

/** tarn can only take a resource back. */
function discard(pool: object, resource: unknown): void {
  const { destroy, release } = pool as Record<string, (resource: unknown) => unknown>;
  const canDestroyOne = destroy!.length > 0;
  void Promise.resolve((canDestroyOne ? destroy : release)!.call(pool, resource)).catch(() => {});
}

/** Follows the pools that know nothing of what they lend. */
export class GenericPools {
  readonly #calls: DatabaseCalls;
  /** On a pool: the database behind it, as told from what it has lent. */
  readonly #systemOf = privateField<string>();

  /** `name` is the target of a pool that lends something other than a known driver's connection. */
  constructor(
    private readonly breaker: Breaker,
    private readonly name: string,
  ) {
    this.#calls = new DatabaseCalls(breaker);
  }

  /** Waiting is a task, and so is holding what is given. The pool's own work belongs to no request. */
  borrow<Result>(pool: object, acquire: () => Result, follows: (result: Result, settled: Settled) => Result): Result {
    const context = watchedContext();
    const wait =
      context && this.breaker.whileOn(() => openTask(this.#describe(newTask(context, 'pool', this.name), pool)))();
    const result = storage.run(undefined, acquire);
    const settled = this.breaker.guard((failed: boolean, value: unknown) => {
      if (failed) return this.#calls.end(wait, value ?? true);
      const system = systemOf(value);
      if (system) this.#systemOf.set(pool, system);
      if (wait && !wait.isOrphan) this.#describe(wait, pool);
      this.#calls.acquired(wait, context, value, () => discard(pool, value));
    });
    return wait ? follows(result, settled) : result;
  }

  /** For a pool whose `acquire` gives a promise. */
  patchAcquire(prototype: object): void {
    const borrow = this.borrow.bind(this);
    patch(
      prototype,
      'acquire',
      (acquire) =>
        function (...args) {
          return borrow<PromiseLike<unknown>>(this, () => Reflect.apply(acquire, this, args), follow);
        },
    );
  }

  patchReturns(prototype: object): void {
    for (const method of ['release', 'destroy']) this.#calls.patchReturn(prototype, method);
  }

  #describe(wait: Task, pool: object): Task {
    const system = this.#systemOf.get(pool);
    wait.operation = 'connect';
    wait.reads = true;
    if (system) Object.assign(wait, { kind: 'db', target: system });
    return wait;
  }
}
