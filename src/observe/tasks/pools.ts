// Waiting for a pool is a task, and so is holding what it lends. The pool's own work belongs to no request.
import { privateField, type PrivateField } from '../../base/private-field';
import { type Hook, OUTSIDE_REQUESTS, type Plan } from '../../kernel/call';
import { endCall } from '../../kernel/ending';
import type { Task } from '../../ledger/task';
import { type Context, watchedContext } from '../../runtime/context/context';
import type { Driver, Handle } from '../handles';
import { activity, gate } from '../ports';
import { isPlainRead } from '../sql/reads';
import { sessionOf, startConnecting } from './database';
import { newTask, openLocatedTask, openTask } from './open';

const SYSTEMS = { pg: 'postgresql', mysql2: 'mysql' };

/** On a pool that knows nothing of what it lends: the database behind it, as told from its connections. */
const systemBehind = privateField<string>();
const leaseOn = privateField<Task>();
/** On a connection of pg's or mysql2's own pool. */
export const poolOf: PrivateField<object> = privateField();

let poolQuery: { sql: unknown } | undefined;

const systemOf = (resource: object): string | undefined =>
  'processID' in resource ? SYSTEMS.pg : 'threadId' in resource && 'config' in resource ? SYSTEMS.mysql2 : undefined;

function lend(wait: Task, context: Context, handle: Extract<Handle, { runsOn: 'lease' }>): void {
  const { connection, pool, driver } = handle;
  const system = driver ? undefined : systemOf(connection);
  if (system) systemBehind.set(pool, system);
  if (system && !wait.isOrphan) Object.assign(wait, { kind: 'db', target: system });
  wait.pause();
  sessionOf(connection).wait = wait;
  const lease = newTask(context, wait.kind, wait.target, 'held');
  lease.origin = wait.origin;
  if (gate) lease.watcher = handle;
  leaseOn.set(connection, openLocatedTask(lease));
}

/** The plan for a call that borrows. `name` is a driver's, or else the target until the database behind it is known. */
export function borrow(pool: object, name: string): Plan {
  const driver = name in SYSTEMS ? (name as Driver) : undefined;
  const system = driver ? SYSTEMS[driver] : systemBehind.get(pool);
  const context = watchedContext();
  const begun = startConnecting(context, system ? 'db' : 'pool', system ?? name);
  if (begun && driver && poolQuery && !isPlainRead(poolQuery.sql)) begun.statedEffect = 'write';
  if (begun && driver && gate) begun.watcher = { runsOn: 'pool-wait', isForStatement: Boolean(poolQuery) } as Handle;
  const wait = begun && openTask(begun);
  if (!wait && !driver) return OUTSIDE_REQUESTS;
  function answered(error: unknown, connection: unknown): void {
    if (error) return endCall(wait, error);
    if (typeof connection !== 'object' || connection === null) return wait?.pause();
    if (driver) poolOf.set(connection, pool);
    if (wait) lend(wait, context!, { runsOn: 'lease', driver, pool, connection });
  }
  return { context: null, callbackAt: driver ? 0 : -1, around: gate?.around(wait), answered };
}

/** For a method by which a connection, its first argument, goes back to its pool. */
export const givingBack: Hook = {
  evenWhenOff: true,
  before(_, [connection]: unknown[]) {
    if (typeof connection !== 'object' || connection === null || Array.isArray(connection)) return OUTSIDE_REQUESTS;
    const session = sessionOf(connection);
    leaseOn.get(connection)?.end('finished');
    leaseOn.set(connection, undefined);
    session.wait = session.last = undefined;
    session.transaction.disown();
    return OUTSIDE_REQUESTS;
  },
};

const UNTIL_RETURN: Plan = { returned: () => void (poolQuery = undefined) };

/** A pool's own `query` borrows before it sends, so its wait is for a write if its statement is one. */
export const queryingPool: Hook = (_, [query]) => {
  if (!activity?.needsEffects) return undefined;
  poolQuery = { sql: query?.text ?? query?.sql ?? query };
  return UNTIL_RETURN;
};
