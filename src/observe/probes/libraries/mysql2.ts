import { privateField } from '../../../base/private-field';
import { type Plan, tellCaller } from '../../../kernel/call';
import type { Target } from '../../../kernel/declaration';
import { endCall } from '../../../kernel/ending';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Task } from '../../../ledger/task';
import { bind, storage } from '../../../runtime/context/context';
import type { Method } from '../../../runtime/patching/patch';
import { gate } from '../../ports';
import { claimSocket } from '../../tasks/claims';
import { startStatement } from '../../tasks/database';
import { borrow, givingBack, queryingPool } from '../../tasks/pools';
import { callerContext } from '../../tasks/unowned';

interface Command {
  sql?: unknown;
  onResult?: Method;
}

interface Connection {
  _command?: object;
  _closing?: boolean;
  _fatalError: unknown;
  serverStatus?: number;
  stream: { destroyed?: boolean; writableEnded?: boolean };
}

/** On a command whose rows are streamed. */
const rowsOf = privateField<Task>();

/** The status's lowest bits say that a transaction is open, and that statements commit by themselves. */
const isInTransaction = ({ serverStatus }: Connection): boolean =>
  Boolean(serverStatus) && (serverStatus! & 0b11) !== 0b10;

function addCommand(connection: Connection, [command]: Command[]): Plan | undefined {
  claimSocket(connection.stream, probe);
  const context = storage.getStore();
  if (!command || (!context?.request && !callerContext())) return undefined;
  // `execute` queues a Prepare and an Execute at once, and the second spans the first.
  const isQuery = /^(Query|Execute)$/.test(command.constructor.name);
  const task = isQuery ? startStatement('mysql', command.sql, connection, isInTransaction(connection)) : undefined;
  const { onResult } = command;
  if (onResult)
    command.onResult = bind(context, function (this: unknown, ...answer: unknown[]) {
      return tellCaller(onResult, this, answer);
    });
  const inCaller: Plan = { context: context ?? null };
  probe.wrap(command, 'emit', () => inCaller);
  if (!task) return undefined;
  if (!onResult) rowsOf.set(command, Object.assign(task, { hint: 'cursor' }));
  probe.tap(command, 'onResult', (_, [error]) => endCall(task, error));
  probe.tap(command, 'emit', (_, [event, error]) => (event === 'end' || event === 'error') && endCall(task, error));
  task.watcher = {
    ...(onResult && { runsOn: 'statement', driver: 'mysql2' }),
    // A connection that is destroyed never answers its commands.
    poll() {
      const { _fatalError, _closing, stream } = connection;
      if (_fatalError) task.end('failed');
      else if (_closing && (stream.destroyed || stream.writableEnded)) task.end('aborted');
    },
  };
  return gate && { around: gate.around(task) };
}

/** The classes moved to lib/base in 3.11.5, and those in lib now inherit from them. */
const classIn = (file: string, method: string): Target => ({
  package: 'mysql2',
  tested: [3],
  files: [`lib/${file}`, `lib/base/${file}`],
  at: 'prototype',
  isHere: (prototype) => Object.hasOwn(prototype, method) || !(method in prototype),
});

export const probe: Probe = defineProbe({
  name: 'mysql2',
  aliases: ['db', 'mysql'],
  seesCalls: true,
  targets: [
    {
      ...classIn('connection.js', 'addCommand'),
      fields: ['stream', 'config', '_command', '_commands', '_fatalError'],
      methods: {
        addCommand,
        pause: { evenWhenOff: true, before: ({ _command }: Connection) => rowsOf.get(_command)?.stall() },
        resume: { evenWhenOff: true, before: ({ _command }: Connection) => rowsOf.get(_command)?.progress() },
      },
    },
    {
      ...classIn('pool.js', 'getConnection'),
      methods: {
        getConnection: (pool) => borrow(pool, 'mysql2'),
        'releaseConnection _removeConnection': givingBack,
        'query execute': queryingPool,
      },
    },
  ],
});
