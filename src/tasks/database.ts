import { applyIn, bind, type Context, storage, watchedContext } from '../context/context';
import { slot } from '../context/slot';
import type { Fuse } from '../diagnostics/fuse';
import type { Task } from '../ledger/task';
import { follow, isAbortError, isThenable } from '../patching/follow';
import { type Method, patch } from '../patching/patch';
import { isCancelledQuery } from '../sql/errors';
import { now } from '../time/now';
import { newTask, openTask, originOf } from './open';

/** On a connection: the wait that has just got it, which the next query carries on. */
const waitFor = slot<Task>();
const leaseOn = slot<Task>();

/** The statement's first word. Nothing else of it is ever looked at. */
export const verbOf = (sql: unknown): string | undefined =>
  typeof sql === 'string' ? /^\s*([a-z]{2,10})\b/i.exec(sql)?.[1]!.toUpperCase() : undefined;

/** What the database probes share. None of these methods throws. */
export class DatabaseCalls {
  readonly start: (
    target: string,
    operation: string | undefined,
    connection?: object,
    owner?: Context,
  ) => Task | undefined;
  readonly end: (task: Task | undefined, error?: unknown) => void;
  readonly #acquired: (wait: Task | undefined, context: Context | undefined, connection: unknown) => void;
  readonly released: (connection: unknown) => void;

  constructor(fuse: Fuse) {
    this.start = fuse.opener((target, operation, connection, owner = watchedContext()) => {
      const wait = waitFor.get(connection);
      if (wait) waitFor.set(connection!, undefined);
      if (!owner) return undefined;
      if (wait && wait.request === owner.request && wait.parent === owner.task && wait.resume()) {
        wait.operation = operation;
        if (!wait.isOrphan) wait.origin = originOf(wait.request, wait.keptByScope, 'db', now(), originOf, wait.origin);
        return wait;
      }
      const task = newTask(owner, 'db', target);
      task.operation = operation;
      return openTask(task);
    });

    this.end = fuse.guard((task, error) =>
      task?.end(!error ? 'finished' : isAbortError(error) || isCancelledQuery(error) ? 'aborted' : 'failed'),
    );

    this.#acquired = fuse.guard((wait, context, connection) => {
      if (!wait || !context) return;
      wait.pause();
      waitFor.set(connection as object, wait);
      const lease = newTask(context, 'db', wait.target, 'held');
      lease.origin = wait.origin;
      leaseOn.set(connection as object, openTask(lease));
    });

    this.released = fuse.guard((connection) => {
      const lease = leaseOn.get(connection);
      lease?.end('finished');
      if (lease) leaseOn.set(connection as object, undefined);
      if (waitFor.get(connection)) waitFor.set(connection as object, undefined);
    });
  }

  /**
   * Makes a call that answers by a callback at `callbackAt`, or by a promise. The library runs outside the request, so
   * its sockets and timers belong to nobody, and the callback runs in the caller's context, whoever triggers it.
   */
  invoke(
    original: Method,
    self: unknown,
    args: unknown[],
    callbackAt: number,
    onAnswer: (error: unknown, value: unknown) => void,
  ): unknown {
    const callback = args[callbackAt];
    if (typeof callback === 'function') {
      args[callbackAt] = bind(storage.getStore(), function (this: unknown, ...answer: unknown[]) {
        onAnswer(answer[0], answer[1]);
        return Reflect.apply(callback, this, answer) as unknown;
      });
    }
    let answered = false;
    try {
      const result = applyIn(undefined, original, self, args) as unknown;
      answered = true;
      if (typeof callback === 'function' || !isThenable(result)) return result;
      return follow(result, (failed, value) => onAnswer(failed ? (value ?? true) : undefined, value));
    } finally {
      // Not `catch`: throwing the error again would change the line that Node prints for it.
      if (!answered) onAnswer(true, undefined);
    }
  }

  /** The method by which a pool lends a connection: waiting is a task, and so is holding what it gives. */
  patchBorrow(prototype: object, method: string, target: string): void {
    // oxlint-disable-next-line typescript/no-this-alias -- the wrapper's own `this` is the pool
    const calls = this;
    patch(
      prototype,
      method,
      (borrow) =>
        function (...args) {
          const context = watchedContext();
          const wait = context && calls.start(target, 'connect');
          return calls.invoke(borrow, this, args, 0, (error, connection) => {
            if (error) calls.end(wait, error);
            else calls.#acquired(wait, context, connection);
          });
        },
    );
  }

  /** A method by which a connection, its first argument, goes back to its pool. */
  patchReturn(prototype: object, method: string): void {
    const { released } = this;
    patch(
      prototype,
      method,
      (giveBack) =>
        function (...args) {
          released(args[0]);
          return applyIn(undefined, giveBack, this, args);
        },
    );
  }
}

/** A shared connection must not carry the context of the request that happened to open it. */
export function patchToRunOutside(prototype: object, method: string): void {
  patch(
    prototype,
    method,
    (original) =>
      function (...args) {
        const context = storage.getStore();
        const bound = args.map((arg: unknown) => (typeof arg === 'function' ? bind(context, arg as Method) : arg));
        return applyIn(undefined, original, this, bound);
      },
  );
}
