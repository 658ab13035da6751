import { stopSettings } from '../../../base/config';
import type { Breaker } from '../../../base/diagnostics/breaker';
import type { Task } from '../../../ledger/task';
import { bind, storage } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { intercept, type Method, patch } from '../../../runtime/patching/patch';
import { stopMode } from '../../ports';
import type { PgClient } from '../../sql/pg';
import { notePoolOf } from '../../sql/pg-streams';
import { claimSocket } from '../../tasks/claims';
import { DatabaseCalls } from '../../tasks/database';
import { answering, COULD_STOP, QueryStop } from '../../tasks/query-stop';
import { callerContext } from '../../tasks/unowned';

/** A cursor, a query stream, or a `Query` of the host's own making. */
interface Submittable {
  submit?: unknown;
  text?: unknown;
  callback?: unknown;
  cursor?: Submittable;
  state?: unknown;
}

interface Client {
  connection?: { stream?: object };
  _txStatus?: string | null;
}

const TARGET = 'postgresql';

function stoppable(query: Method, task: Task): Method {
  const { latestPgStatement } = require('../../sql/pg') as typeof import('../../sql/pg');
  return function (this: PgClient, ...args) {
    const stop = (task.watcher = new QueryStop(false));
    let refuse: Method;
    if (stopMode?.refuses(task, (error) => refuse(error))) return answering(args, (callback) => (refuse = callback));
    const result = Reflect.apply(
      query,
      this,
      args.map((arg) => (typeof arg === 'function' ? stop.tell(arg) : arg)),
    ) as Promise<unknown> | undefined;
    stop.statement = latestPgStatement(this);
    return result?.then(undefined, (error: unknown) => Promise.reject(stop.errorFor(error)));
  };
}

function discard(client: { release(destroy: boolean): void }): void {
  client.release(true);
  // A second release would throw.
  client.release = (): void => {};
}

export function install(breaker: Breaker): void {
  const calls = new DatabaseCalls(breaker);
  const watchSubmittable = breaker.guard((query: Submittable, task: Task | undefined) => {
    const context = storage.getStore();
    intercept(query, 'handleReadyForQuery', () => calls.end(task));
    intercept(query, 'handleError', (_, [error]) => calls.end(task, error));
    const cursor = query.cursor ?? query;
    if (task && '_getRows' in cursor) {
      task.hint = 'cursor';
      const idle = breaker.guard(() => task.stall());
      // A read may already have been sent behind the statement.
      intercept(query, 'handleRowDescription', () => cursor.state === 'busy' || idle());
      intercept(query, 'handlePortalSuspended', () => idle());
      intercept(
        cursor,
        '_getRows',
        breaker.guard(() => task.progress()),
      );
      intercept(
        cursor,
        'close',
        breaker.guard(() => task.stall()),
      );
    }
    // The connection calls these, and they call the host's listeners and callbacks.
    for (const method of [
      'handleDataRow',
      'handlePortalSuspended',
      'handleCommandComplete',
      'handleReadyForQuery',
      'handleError',
    ]) {
      patch(query, method, (handle) => bind(context, handle));
    }
  });

  function patchClient({ prototype }: { prototype: object }): void {
    patch(
      prototype,
      'query',
      (query: Method) =>
        function (...args) {
          const config = args[0] as Submittable | string | undefined;
          const client = this as Client;
          claimSocket(client.connection?.stream);
          if (!config || !(storage.getStore()?.request || callerContext())) return Reflect.apply(query, this, args);
          const details = typeof config === 'string' ? { text: config } : config;
          const task = calls.startSql(
            TARGET,
            details.text ?? details.cursor?.text,
            this,
            /[TE]/.test(client._txStatus ?? ''),
          );
          if (typeof details.submit === 'function') {
            watchSubmittable(details, task);
            return Reflect.apply(query, this, args);
          }
          if (typeof details.callback === 'function' && !args.some((arg) => typeof arg === 'function')) {
            args[0] = Object.create(details) as Submittable;
            args[2] = details.callback;
          }
          const callbackAt = args.findLastIndex((arg) => typeof arg === 'function');
          if (task) task.watcher = COULD_STOP;
          return calls.invoke(
            task && stopSettings.stopsQueries ? stoppable(query, task) : query,
            this,
            args,
            callbackAt,
            (error) => calls.end(task, error),
          );
        },
    );
    patch(
      prototype,
      'connect',
      (connect) =>
        function (...args) {
          const task = calls.start(TARGET, 'connect');
          return calls.invoke(connect, this, args, 0, (error) => calls.end(task, error));
        },
    );
  }

  function patchPool({ prototype }: { prototype: object }): void {
    calls.patchBorrow(prototype, 'connect', TARGET, { lent: breaker.guard(notePoolOf), discard });
    calls.patchReturn(prototype, '_release');
  }

  onLibrary('pg/lib/client.js', breaker.guard(patchClient));
  onLibrary('pg-pool/index.js', breaker.guard(patchPool));
}
