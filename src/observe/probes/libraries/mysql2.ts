import { stopSettings } from '../../../base/config';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import type { Task } from '../../../ledger/task';
import { bind, storage } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { intercept, type Method, patch, patchBefore } from '../../../runtime/patching/patch';
import { stopMode } from '../../ports';
import type { MysqlConnection } from '../../sql/mysql2';
import type { Statement } from '../../sql/statement';
import { claimSocket } from '../../tasks/claims';
import { DatabaseCalls } from '../../tasks/database';
import { COULD_STOP, QueryStop, tellCaller } from '../../tasks/query-stop';
import { callerContext } from '../../tasks/unowned';

interface Command {
  sql?: unknown;
  onResult?: Method;
  emit: Method;
}

interface Connection {
  _command?: object;
  _closing?: boolean;
  _fatalError?: unknown;
  serverStatus?: number;
  stream?: { destroyed?: boolean; writableEnded?: boolean };
}

const TARGET = 'mysql';
/** On a command whose rows are streamed. */
const rowsOf = privateField<Task>();

/** Its lowest bits say that a transaction is open, and that statements commit by themselves. */
const isInTransaction = ({ serverStatus }: Connection): boolean =>
  Boolean(serverStatus) && (serverStatus! & 0b11) !== 0b10;

function addStoppable(add: Method, connection: Connection, command: Command, task: Task): unknown {
  const { latestMysqlStatement } = require('../../sql/mysql2') as typeof import('../../sql/mysql2');
  const stop = (task.watcher = Object.assign(new QueryStop(true), { poll: task.watcher!.poll! }));
  command.onResult = stop.tell(command.onResult!);
  // A pool takes its connection back at `end`.
  const isRefused = stopMode?.refuses(task, (error) => {
    command.onResult!(error);
    command.emit('end');
  });
  if (isRefused) return command;
  const result = add.call(connection, command) as unknown;
  const statement = latestMysqlStatement(connection as MysqlConnection);
  stop.statement = Object.assign(Object.create(statement) as Statement, {
    dequeue: (error: unknown) => statement.dequeue(error) && (command.emit('end'), true),
  });
  return result;
}

export function install(breaker: Breaker): void {
  const calls = new DatabaseCalls(breaker);
  const onCommand = breaker.guard((connection: Connection, command: Command) => {
    claimSocket(connection.stream);
    const context = storage.getStore();
    if (!context?.request && !callerContext()) return undefined;
    // `execute` queues a Prepare and an Execute at once, and the second spans the first.
    const isQuery = /^(Query|Execute)$/.test(command.constructor.name);
    const task = isQuery ? calls.startSql(TARGET, command.sql, connection, isInTransaction(connection)) : undefined;
    const { onResult } = command;
    if (onResult)
      command.onResult = bind(context, function (this: unknown, ...answer: unknown[]) {
        return tellCaller(onResult, this, answer);
      });
    patch(command, 'emit', (emit) => bind(context, emit));
    if (!task) return undefined;
    if (!onResult) rowsOf.set(command, Object.assign(task, { hint: 'cursor' }));
    intercept(command, 'onResult', (_, [error]) => calls.end(task, error));
    intercept(
      command,
      'emit',
      (_, [event, error]) => void ((event === 'end' || event === 'error') && calls.end(task, error)),
    );
    task.watcher = {
      ...(command.onResult && COULD_STOP),
      // A connection that is destroyed never answers its commands.
      poll() {
        if (connection._fatalError) task.end('failed');
        else if (connection._closing && (connection.stream?.destroyed || connection.stream?.writableEnded))
          task.end('aborted');
      },
    };
    return task;
  });

  const paused = breaker.guard(({ _command }: Connection) => rowsOf.get(_command)?.stall());
  const resumed = breaker.guard(({ _command }: Connection) => rowsOf.get(_command)?.progress());

  // The classes moved to lib/base in 3.11.5, and those in lib now inherit from them.
  for (const folder of ['mysql2/lib', 'mysql2/lib/base']) {
    onLibrary(
      `${folder}/connection.js`,
      breaker.guard(({ prototype }: { prototype: Connection }) => {
        if (!Object.hasOwn(prototype, 'addCommand')) return;
        patchBefore(prototype, 'pause', (self) => paused(self));
        patchBefore(prototype, 'resume', (self) => resumed(self));
        patch(
          prototype,
          'addCommand',
          (add) =>
            function (...args) {
              const task = onCommand(this, args[0]);
              // A stream of rows has no one answer that could be made to fail.
              return task && stopSettings.stopsQueries && args[0].onResult
                ? addStoppable(add, this, args[0], task)
                : Reflect.apply(add, this, args);
            },
        );
      }),
    );
    onLibrary(
      `${folder}/pool.js`,
      breaker.guard(({ prototype }: { prototype: object }) => {
        if (!Object.hasOwn(prototype, 'getConnection')) return;
        calls.patchBorrow(prototype, 'getConnection', TARGET, { discard: (lent: MysqlConnection) => lent.destroy() });
        calls.patchReturn(prototype, 'releaseConnection');
        calls.patchReturn(prototype, '_removeConnection');
      }),
    );
  }
}
