import type { Task } from '../ledger/task';
import type { TaskWatcher } from '../ledger/types';
import { type Method, patch } from '../patching/patch';
import { isCancelledQuery } from '../sql/errors';
import { isPlainRead } from '../sql/reads';
import type { Statement } from '../sql/statement';
import { noteIfWrite, stopping } from './stopping';

/** With stop mode off, it says only that the task could be stopped. */
export const COULD_STOP: TaskWatcher = { stop() {} };

/** One statement that stop mode can cancel on its server. */
export class QueryStop implements TaskWatcher {
  /** Once the driver has been given it. */
  statement: Statement | undefined;
  #error: Error | undefined;

  /** `cutsQuietly`: the server may end a cancelled read early, and report success. */
  constructor(private readonly cutsQuietly: boolean) {}

  isReadyToStop(): boolean {
    return this.statement?.pipelined !== true;
  }

  stop(_: Task, error: Error): void {
    this.#error = error;
    void (require('../sql/interrupt') as typeof import('../sql/interrupt')).interrupt(this.statement!, error, false);
  }

  /** The error that the caller gets, for the driver's own or for none. */
  errorFor(error: unknown): unknown {
    return this.#error && (error ? isCancelledQuery(error) : this.cutsQuietly) ? this.#error : error;
  }

  /** The driver's callback, told of a stop. */
  tell(callback: Method): Method {
    const errorFor = this.errorFor.bind(this);
    return function (this: unknown, ...answer) {
      const error = errorFor(answer[0]);
      return Reflect.apply(callback, this, error === answer[0] ? answer : [error]);
    };
  }
}

/** Calls a method that takes a callback last, or else gives a promise, with `start` in its place. */
export function answering(args: unknown[], start: (callback: Method) => void): Promise<unknown> | undefined {
  const callback = args.findLast((arg) => typeof arg === 'function');
  if (callback) return void start(callback as Method);
  return new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value))));
}

let sqlOfPoolQuery: { sql: unknown } | undefined;

/** A pool's own `query` borrows before it sends, so its wait is for a write if its statement is one. */
export function patchPoolQueries(prototype: object): void {
  for (const method of stopping.needsWrites ? ['query', 'execute'] : []) {
    patch(
      prototype,
      method,
      (query) =>
        function (...args) {
          sqlOfPoolQuery = { sql: args[0]?.text ?? args[0]?.sql ?? args[0] };
          try {
            return Reflect.apply(query, this, args);
          } finally {
            sqlOfPoolQuery = undefined;
          }
        },
    );
  }
}

/** A pool's wait cannot be withdrawn. So its caller is failed, and the connection goes straight back when it comes. */
export function stoppableBorrow(borrow: Method, wait: Task): Method {
  if (sqlOfPoolQuery) wait.reads = isPlainRead(sqlOfPoolQuery.sql);
  noteIfWrite(wait);
  // What is borrowed after the cancel may be for saving something.
  if (!stopping.stopsQueries || wait.isLate) return borrow;
  return function (this: unknown, ...args) {
    return answering(args, (callback) => {
      let isStopped = false;
      wait.watcher = {
        stop(_, error) {
          isStopped = true;
          process.nextTick(callback, error);
        },
      };
      borrow.call(this, (...answer: [unknown, { release(): void }?]) => {
        wait.watcher = undefined;
        if (isStopped) answer[1]?.release();
        else callback(...answer);
      });
    });
  };
}
