import { bind, storage } from '../../context/context';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { intercept, type Method, patch, patchBefore } from '../../patching/patch';
import { claimSocket } from '../../tasks/claims';
import { DatabaseCalls } from '../../tasks/database';

interface Command {
  sql?: unknown;
  onResult?: Method;
  emit: Method;
}

interface Connection {
  _closing?: boolean;
  _fatalError?: unknown;
  serverStatus?: number;
  stream?: { destroyed?: boolean; writableEnded?: boolean };
}

const TARGET = 'mysql';

/** Its lowest bits say that a transaction is open, and that statements commit by themselves. */
const isInTransaction = ({ serverStatus }: Connection): boolean =>
  Boolean(serverStatus) && (serverStatus! & 0b11) !== 0b10;

export function install(fuse: Fuse): void {
  const calls = new DatabaseCalls(fuse);
  const onCommand = fuse.guard((connection: Connection, command: Command) => {
    claimSocket(connection.stream);
    const context = storage.getStore();
    if (!context?.request) return;
    // `execute` queues a Prepare and an Execute at once, and the second spans the first.
    const isQuery = /^(Query|Execute)$/.test(command.constructor.name);
    const task = isQuery ? calls.startSql(TARGET, command.sql, connection, isInTransaction(connection)) : undefined;
    if (command.onResult) command.onResult = bind(context, command.onResult);
    patch(command, 'emit', (emit) => bind(context, emit));
    if (!task) return;
    intercept(command, 'onResult', (_, [error]) => calls.end(task, error));
    intercept(
      command,
      'emit',
      (_, [event, error]) => void ((event === 'end' || event === 'error') && calls.end(task, error)),
    );
    task.watcher = {
      // A connection that is destroyed never answers its commands.
      poll() {
        if (connection._fatalError) task.end('failed');
        else if (connection._closing && (connection.stream?.destroyed || connection.stream?.writableEnded))
          task.end('aborted');
      },
    };
  });

  // The classes moved to lib/base in 3.11.5, and those in lib now inherit from them.
  for (const folder of ['mysql2/lib', 'mysql2/lib/base']) {
    onLibrary(
      `${folder}/connection.js`,
      fuse.guard(({ prototype }: { prototype: Connection }) => {
        if (!Object.hasOwn(prototype, 'addCommand')) return;
        patchBefore(prototype, 'addCommand', (self, args) => onCommand(self, args[0]));
      }),
    );
    onLibrary(
      `${folder}/pool.js`,
      fuse.guard(({ prototype }: { prototype: object }) => {
        if (!Object.hasOwn(prototype, 'getConnection')) return;
        calls.patchBorrow(prototype, 'getConnection', TARGET);
        calls.patchReturn(prototype, 'releaseConnection');
        calls.patchReturn(prototype, '_removeConnection');
      }),
    );
  }
}
