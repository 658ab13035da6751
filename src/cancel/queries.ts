// Cancels a driver's statement, or its wait for a pool, and gives its caller the reason.
import { guard } from '../base/diagnostics/faults';
import { warnOnce } from '../base/diagnostics/log';
import { nextTick } from '../base/natives';
import type { Around } from '../kernel/call';
import { isCancelledQuery } from '../kernel/ending';
import { missingFields } from '../kernel/shape';
import type { Task } from '../ledger/task';
import { latestStatementTask } from '../observe/tasks/database';
import type { Method } from '../runtime/patching/patch';
import { type Abortable, attach, type Doubt, type Refuses } from './abortable';
import { interrupt } from './interrupt';
import { latestMysqlStatement, MYSQL_FIELDS, type MysqlConnection } from './mysql2';
import { latestPgStatement, PG_FIELDS, type PgClient } from './pg';
import { followSignal } from './signals';
import type { Statement } from './statement';

/** The statement that a connection has just been given. Undefined if its driver has changed beyond recognition. */
const latestStatement = guard('queries', (connection: object): Statement | undefined => {
  const isMysql = Reflect.has(connection, 'addCommand');
  const missing = missingFields(connection, isMysql ? MYSQL_FIELDS : PG_FIELDS);
  if (missing.length === 0)
    return isMysql ? latestMysqlStatement(connection as MysqlConnection) : latestPgStatement(connection as PgClient);
  const driver = isMysql ? 'mysql2' : 'pg';
  return void warnOnce('driver', `Queries cannot be cancelled: this version of ${driver} lacks ${missing.join(', ')}.`);
});

const tell = guard('queries', (task: Task | undefined) => task?.tell());

/** Whether a cancel has spoilt the answer. A write that succeeded has happened, but rows may be only some of them. */
const wasCut = (statement: Statement | undefined, error: unknown): boolean =>
  error ? isCancelledQuery(error) : statement?.mayBePartial === true;

/**
 * Waits for the answer of the statement that the connection has just been given, and cancels it if the signal aborts.
 * `isExclusive`: nobody else can use the connection meanwhile.
 */
export async function untilAborted(
  answer: unknown,
  connection: object,
  signal: AbortSignal,
  isExclusive: boolean,
): Promise<unknown> {
  const statement = latestStatement(connection);
  const task = latestStatementTask(connection);
  const stopFollowing = followSignal(signal, () => {
    if (!statement) return;
    tell(task);
    void interrupt(statement, signal.reason, isExclusive);
  });
  try {
    const result = await answer;
    if (wasCut(statement, undefined)) signal.throwIfAborted();
    return result;
  } catch (error) {
    // mysql2 copies the error of a statement that never left the queue.
    const isReason = (error as Error | undefined)?.message === (signal.reason as Error | undefined)?.message;
    throw signal.aborted && (isReason || wasCut(statement, error)) ? signal.reason : error;
  } finally {
    stopFollowing();
  }
}

/** The same for a statement that is a task. */
class AbortableQuery implements Abortable {
  /** Undefined until the driver has been given it, and null if that showed nothing that could be cancelled. */
  statement: Statement | null | undefined;
  #error: Error | undefined;

  doubt(): Doubt | undefined {
    return this.statement === null || this.statement?.pipelined ? 'unproven' : undefined;
  }

  abort(_: Task, error: Error): void {
    this.#error = error;
    void interrupt(this.statement!, error, false);
  }

  /** The error that the caller gets, for the driver's own or for none. */
  errorFor(error: unknown): unknown {
    return this.#error && wasCut(this.statement!, error) ? this.#error : error;
  }

  tell(callback: Method): Method {
    const errorFor = this.errorFor.bind(this);
    return function (this: unknown, ...answer) {
      const error = errorFor(answer[0]);
      return Reflect.apply(callback, this, error === answer[0] ? answer : [error]);
    };
  }
}

/** Stands for a method that takes a callback last, or else gives a promise. */
function answering(args: unknown[], start: (callback: Method) => void): Promise<unknown> | undefined {
  const callback = args.findLast((arg) => typeof arg === 'function');
  if (callback) return void start(callback as Method);
  return new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value))));
}

export const aroundPgQuery =
  (task: Task, refuses: Refuses): Around =>
  (send, client, args) => {
    const query = new AbortableQuery();
    let refuse: Method;
    attach(task, query);
    if (refuses(task, (error) => refuse(error))) return answering(args, (callback) => (refuse = callback));
    const told = args.map((arg) => (typeof arg === 'function' ? query.tell(arg as Method) : arg));
    const result = Reflect.apply(send, client, told) as Promise<unknown> | undefined;
    query.statement = latestStatement(client as object) ?? null;
    return result?.then?.(undefined, (error: unknown) => Promise.reject(query.errorFor(error))) ?? result;
  };

export const aroundMysqlCommand =
  (task: Task, refuses: Refuses): Around =>
  (add, connection, args) => {
    const [command, query] = [args[0] as { onResult: Method; emit: Method }, new AbortableQuery()];
    attach(task, query);
    command.onResult = query.tell(command.onResult);
    // A pool takes its connection back at `end`.
    const isRefused = refuses(task, (error) => {
      command.onResult(error);
      command.emit('end');
    });
    if (isRefused) return command;
    const result: unknown = Reflect.apply(add, connection, args);
    const statement = (query.statement = latestStatement(connection as object) ?? null);
    const dequeue = statement?.dequeue;
    if (statement) statement.dequeue = (error) => dequeue!(error) && (command.emit('end'), true);
    return result;
  };

const PURPOSE_UNKNOWN: Abortable = { abort() {}, doubt: () => 'unproven' };

/** A pool's wait cannot be withdrawn. So its caller is failed, and the connection goes straight back when it comes. */
export function aroundPoolWait(wait: Task, isForStatement: boolean): Around | undefined {
  // What a bare wait is for shows only in the statement that follows it. One that begins late is judged by that too.
  if (!isForStatement) attach(wait, PURPOSE_UNKNOWN);
  if (!isForStatement || wait.isLate) return undefined;
  return (borrow, pool, args) =>
    answering(args, (callback) => {
      let isAborted = false;
      attach(wait, {
        abort(_, error) {
          isAborted = true;
          nextTick(callback, error);
        },
      });
      borrow.call(pool, (...answer: [unknown, { release(): void }?]) => {
        wait.watcher = undefined;
        if (isAborted) answer[1]?.release();
        else callback(...answer);
      });
    });
}
