import type { Plan } from '../../../kernel/call';
import { endCall } from '../../../kernel/ending';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Task } from '../../../ledger/task';
import { storage, watchedContext } from '../../../runtime/context/context';
import type { Handle } from '../../handles';
import { gate } from '../../ports';
import { claimSocket } from '../../tasks/claims';
import { startConnecting, startStatement } from '../../tasks/database';
import { openTask } from '../../tasks/open';
import { borrow, givingBack, queryingPool } from '../../tasks/pools';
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
  connection: { stream: object };
  /** Older versions lack it. Their transactions are known from the statements alone. */
  _txStatus?: string | null;
}

const SYSTEM = 'postgresql';
const STATEMENT: Handle = { runsOn: 'statement', driver: 'pg' };
/** The connection calls these, and they call the host's listeners and callbacks. */
const HANDLERS = ['DataRow', 'PortalSuspended', 'CommandComplete', 'ReadyForQuery', 'Error'];

function watchSubmittable(query: Submittable, task: Task | undefined): void {
  const cursor = query.cursor ?? query;
  probe.tap(query, 'handleReadyForQuery', () => endCall(task));
  probe.tap(query, 'handleError', (_, [error]) => endCall(task, error));
  if (task && '_getRows' in cursor) {
    task.hint = 'cursor';
    // A read may already have been sent behind the statement.
    probe.tap(query, 'handleRowDescription', () => cursor.state === 'busy' || task.stall());
    probe.tap(query, 'handlePortalSuspended', () => task.stall());
    probe.tap(cursor, '_getRows', () => task.progress());
    probe.tap(cursor, 'close', () => task.stall());
  }
  const inCaller: Plan = { context: storage.getStore() ?? null };
  for (const name of HANDLERS) probe.wrap(query, `handle${name}`, () => inCaller);
}

function query(client: Client, args: unknown[]): Plan | undefined {
  claimSocket(client.connection.stream, probe);
  if (!args[0] || !(storage.getStore()?.request || callerContext())) return undefined;
  const details: Submittable = typeof args[0] === 'string' ? { text: args[0] } : args[0];
  const task = startStatement(
    SYSTEM,
    details.text ?? details.cursor?.text,
    client,
    /[TE]/.test(client._txStatus ?? ''),
  );
  if (typeof details.submit === 'function') return void watchSubmittable(details, task);
  if (typeof details.callback === 'function' && !args.some((arg) => typeof arg === 'function')) {
    args[0] = Object.create(details) as Submittable;
    args[2] = details.callback;
  }
  if (task) task.watcher = STATEMENT;
  const callbackAt = args.findLastIndex((arg) => typeof arg === 'function');
  return { task, context: null, callbackAt, around: gate?.around(task) };
}

function connect(): Plan {
  const task = startConnecting(watchedContext(), 'db', SYSTEM);
  return { task: task && openTask(task), context: null, callbackAt: 0 };
}

export const probe: Probe = defineProbe({
  name: 'pg',
  aliases: ['db'],
  seesCalls: true,
  targets: [
    {
      package: 'pg',
      tested: [8],
      files: ['lib/client.js'],
      at: 'prototype',
      fields: ['connection.stream', '_queryQueue|queryQueue', 'processID', 'secretKey', '_ending'],
      methods: { query, connect },
    },
    {
      package: 'pg-pool',
      tested: [3],
      files: ['index.js'],
      at: 'prototype',
      methods: { connect: (pool) => borrow(pool, 'pg'), _release: givingBack, query: queryingPool },
    },
  ],
});
