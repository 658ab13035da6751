// What the probes of database drivers share.
import { privateField } from '../../base/private-field';
import { now } from '../../base/time/now';
import { OUTSIDE_REQUESTS, type Plan } from '../../kernel/call';
import type { Task } from '../../ledger/task';
import { bind, type Context, storage } from '../../runtime/context/context';
import type { Method } from '../../runtime/patching/patch';
import { callLog } from '../ports';
import { isPlainRead } from '../sql/reads';
import { isClosing, verbOf } from '../sql/verbs';
import { JudgedEffect, noteSent } from './effects';
import { newTask, openTask, originOf } from './open';
import { Transaction } from './transactions';
import { callerContext } from './unowned';

class Session {
  /** The pool wait that has just got the connection, which the next statement carries on. */
  wait: Task | undefined;
  last: Task | undefined;
  readonly transaction: Transaction = new Transaction();
}

const sessions = privateField<Session>();

export function sessionOf(connection: object): Session {
  if (!sessions.get(connection)) sessions.set(connection, new Session());
  return sessions.get(connection)!;
}

export const latestStatementTask = (connection: object): Task | undefined => sessions.get(connection)?.last;

/** `inTransaction`: what the driver itself knows, if anything. */
export function startStatement(
  system: string,
  sql: unknown,
  connection: object,
  inTransaction: boolean,
): Task | undefined {
  const session = sessionOf(connection);
  const { wait, last, transaction } = session;
  const [verb, owner, wasInTransaction] = [verbOf(sql), callerContext(), transaction.isOpen];
  session.wait = session.last = undefined;
  transaction.sent(verb, sql, owner?.request, inTransaction);
  if (!owner) return undefined;
  const goesOn = wait !== undefined && wait.request === owner.request && wait.parent === owner.task && wait.resume();
  const task = goesOn ? wait : newTask(owner, 'db', system);
  task.operation = verb;
  callLog?.sawStatement(task, sql);
  const judge = (isThorough: boolean): 'read' | 'write' =>
    (isThorough ? isPlainRead(sql) : verb === 'SELECT') ? 'read' : 'write';
  task.statedEffect = inTransaction || wasInTransaction ? 'write' : new JudgedEffect(task, judge);
  if ((inTransaction || wasInTransaction) && verb === 'SELECT' && isPlainRead(sql)) task.hint ??= 'read-in-transaction';
  if (last?.request === task.request && isClosing(verb)) task.continue(last);
  if (!goesOn) return (session.last = openTask(task));
  noteSent(task);
  if (!task.isOrphan) task.origin = originOf(task.request, task.keptByScope, 'db', now(), originOf, task.origin);
  return (session.last = task);
}

/** A task for opening a connection, or for waiting for one. */
export const startConnecting = (context: Context | undefined, kind: 'db' | 'pool', target: string): Task | undefined =>
  context && Object.assign(newTask(context, kind, target), { operation: 'connect', statedEffect: 'read' });

/** A hook for a shared connection's method, which must not carry the context of the request that happened to call it. */
export function runOutside(_: unknown, args: unknown[]): Plan {
  const context = storage.getStore();
  for (const [at, arg] of args.entries()) if (typeof arg === 'function') args[at] = bind(context, arg as Method);
  return OUTSIDE_REQUESTS;
}
