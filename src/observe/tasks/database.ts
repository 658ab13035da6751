import { stopSettings } from '../../base/config';
import type { Breaker } from '../../base/diagnostics/breaker';
import { privateField } from '../../base/private-field';
import { now } from '../../base/time/now';
import type { Task } from '../../ledger/task';
import { applyIn, bind, type Context, storage, watchedContext } from '../../runtime/context/context';
import { follow, isAbortError, isThenable } from '../../runtime/patching/follow';
import { type Method, patch } from '../../runtime/patching/patch';
import { callLog } from '../ports';
import { isCancelledQuery } from '../sql/errors';
import { isPlainRead } from '../sql/reads';
import { isRedisRead } from '../sql/redis-commands';
import { isClosing, verbOf } from '../sql/verbs';
import { newTask, openLocatedTask, openTask, originOf } from './open';
import { patchPoolQueries, stoppableBorrow, tellCaller } from './query-stop';
import { Transaction } from './transactions';
import { callerContext } from './unowned';
import { noteIfWrite } from './writes';

/** On a connection: the wait that has just got it, which the next query carries on. */
const waitFor = privateField<Task>();
const leaseOn = privateField<Task>();

const statementsOn = privateField<{ last: Task | undefined; transaction: Transaction }>();

/** A new task, or the pool wait that has just got this connection, carried on. */
function begin(
  owner: Context | undefined,
  target: string,
  connection: object | undefined,
  describe: (task: Task) => void,
): Task | undefined {
  const wait = waitFor.get(connection);
  if (wait) waitFor.set(connection!, undefined);
  if (!owner) return undefined;
  if (wait && wait.request === owner.request && wait.parent === owner.task && wait.resume()) {
    describe(wait);
    noteIfWrite(wait);
    if (!wait.isOrphan) wait.origin = originOf(wait.request, wait.keptByScope, 'db', now(), originOf, wait.origin);
    return wait;
  }
  const task = newTask(owner, 'db', target);
  describe(task);
  return openTask(task);
}

/** What a driver's probe knows of the connections that its pool lends. */
interface Loans<Connection> {
  /** It must not throw. */
  lent?(connection: Connection, pool: object): void;
  /** Closes the connection and frees its slot, so that a late release by the host changes nothing. */
  discard(connection: Connection): void;
}

/** What the database probes share. None of these methods throws. */
export class DatabaseCalls {
  readonly start: (
    target: string,
    operation: string | undefined,
    connection?: object,
    owner?: Context,
  ) => Task | undefined;
  /** `inTransaction`: what the driver itself knows, if anything. */
  readonly startSql: (target: string, sql: unknown, connection: object, inTransaction: boolean) => Task | undefined;
  readonly end: (task: Task | undefined, error?: unknown) => void;
  readonly acquired: (
    wait: Task | undefined,
    context: Context | undefined,
    connection: unknown,
    giveBack: () => void,
  ) => void;
  readonly released: (connection: unknown) => void;

  constructor(breaker: Breaker) {
    this.start = breaker.whileOn((target, operation, connection, owner = watchedContext()) =>
      begin(owner, target, connection, (task) => {
        task.operation = operation;
        task.reads = operation === 'connect' || isRedisRead(operation);
      }),
    );

    this.startSql = breaker.whileOn((target, sql, connection, inTransaction) => {
      const verb = verbOf(sql);
      let state = statementsOn.get(connection);
      if (!state) statementsOn.set(connection, (state = { last: undefined, transaction: new Transaction() }));
      const { last, transaction } = state;
      const [owner, wasInTransaction] = [callerContext(), transaction.isOpen];
      transaction.sent(verb, sql, owner?.request, inTransaction);
      return (state.last = begin(owner, target, connection, (task) => {
        task.operation = verb;
        callLog?.sawStatement(task, sql);
        task.reads = inTransaction || wasInTransaction ? false : () => isPlainRead(sql);
        if (last?.request === task.request && isClosing(verb)) task.continue(last);
      }));
    });

    this.end = breaker.guard((task, error) => {
      // It may hold the statement's text.
      if (typeof task?.reads === 'function') task.reads = task.isLate && !task.isWrite;
      task?.end(
        !error ? 'finished' : task.halted || isAbortError(error) || isCancelledQuery(error) ? 'aborted' : 'failed',
      );
    });

    this.acquired = breaker.guard((wait, context, connection, giveBack) => {
      if (!wait || !context) return;
      wait.pause();
      if (typeof connection !== 'object' || connection === null) return;
      waitFor.set(connection, wait);
      const lease = newTask(context, wait.kind, wait.target, 'held');
      lease.origin = wait.origin;
      if (stopSettings.stopsQueries) lease.watcher = { giveBack };
      leaseOn.set(connection, openLocatedTask(lease));
    });

    this.released = breaker.guard((connection) => {
      const lease = leaseOn.get(connection);
      const statements = statementsOn.get(connection);
      lease?.end('finished');
      if (lease) leaseOn.set(connection as object, undefined);
      if (statements) statements.last = undefined;
      statements?.transaction.disown();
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
        return tellCaller(callback as Method, this, answer);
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
  patchBorrow<Connection>(prototype: object, method: string, target: string, loans: Loans<Connection>): void {
    // oxlint-disable-next-line typescript/no-this-alias -- the wrapper's own `this` is the pool
    const calls = this;
    patchPoolQueries(prototype);
    patch(
      prototype,
      method,
      (borrow) =>
        function (...args) {
          const context = watchedContext();
          const wait = context && calls.start(target, 'connect');
          return calls.invoke(
            wait && stopSettings.needsWrites ? stoppableBorrow(borrow, wait) : borrow,
            this,
            args,
            0,
            (error, connection) => {
              if (error) return calls.end(wait, error);
              loans.lent?.(connection as Connection, this);
              calls.acquired(wait, context, connection, () => loans.discard(connection as Connection));
            },
          );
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
