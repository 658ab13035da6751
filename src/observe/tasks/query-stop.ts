import { stopSettings } from '../../base/config';
import { nextTick } from '../../base/natives';
import type { Task, TaskWatcher } from '../../ledger/task';
import type { Doubt } from '../../ledger/types';
import { storage } from '../../runtime/context/context';
import { type Method, patch } from '../../runtime/patching/patch';
import { isCancelledQuery } from '../sql/errors';
import { isPlainRead } from '../sql/reads';
import type { Statement } from '../sql/statement';
import { noteIfWrite } from './writes';

/** With stop mode off, it says only that the task could be stopped. */
export const COULD_STOP: TaskWatcher = { stop() {} };

const PURPOSE_UNKNOWN: TaskWatcher = { stop() {}, doubt: () => 'unproven' };

/** One statement that stop mode can cancel on its server. */
export class QueryStop implements TaskWatcher {
  /** Once the driver has been given it. */
  statement: Statement | undefined;
  #error: Error | undefined;

  /** `cutsQuietly`: the server may end a cancelled read early, and report success. */
  constructor(private readonly cutsQuietly: boolean) {}

  doubt(): Doubt | undefined {
    return this.statement?.pipelined ? 'unproven' : undefined;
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

/**
 * Calls the host's callback with a driver's answer. Drivers give an error from inside their parsers. If the callback
 * throws it there and the process lives on, as it does in a cut request, the connection is left broken.
 */
export function tellCaller(callback: Method, self: unknown, answer: unknown[]): unknown {
  const wasCut = answer[0] && storage.getStore()?.request?.cutShortAt !== undefined;
  return wasCut ? nextTick(Reflect.apply, callback, self, answer) : Reflect.apply(callback, self, answer);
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
  for (const method of stopSettings.needsWrites ? ['query', 'execute'] : []) {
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
  if (!stopSettings.stopsQueries) return borrow;
  // What a bare wait is for shows only in the statement that follows it. One that begins late is judged by that too.
  if (!sqlOfPoolQuery) wait.watcher = PURPOSE_UNKNOWN;
  if (!sqlOfPoolQuery || wait.isLate) return borrow;
  return function (this: unknown, ...args) {
    return answering(args, (callback) => {
      let isStopped = false;
      wait.watcher = {
        stop(_, error) {
          isStopped = true;
          nextTick(callback, error);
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
