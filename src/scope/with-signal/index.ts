import { borrowUnlessAborted } from '../../cancel/borrow';
import { untilAborted } from '../../cancel/queries';
import { poolOf } from '../../observe/tasks/pools';
import { ScopeError } from '../errors';
import type { Knex } from './knex';
import type { Kysely } from './kysely';

/** A pool or a connection from `pg` or `mysql2/promise`. */
export interface Queryable {
  query(...args: never[]): unknown;
}

/** Its `query`, and its `execute` if it has one, with the driver's own types. */
export type Signalled<Database extends Queryable> = Pick<Database, Extract<keyof Database, 'query' | 'execute'>>;

/** A Knex instance or query, or a Kysely instance, on pg or mysql2. */
export type QueryBuilder = { client: unknown } | { toSQL(): unknown } | { selectFrom(...args: never[]): unknown };

type MethodName = 'query' | 'execute';

interface Handle extends Record<MethodName, (...args: unknown[]) => Promise<unknown>> {
  /** mysql2's wrapped connection, or pg's protocol connection. */
  connection?: object;
  pool?: object;
  totalCount?: number;
  connect(): Promise<Handle>;
  getConnection?(): Promise<Handle>;
  release(): void;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

const isMysql = ({ connection }: Handle): boolean => connection !== undefined && 'addCommand' in connection;
const isPg = (db: Handle): boolean => ('processID' in db || 'escapeLiteral' in db) && db.connection !== undefined;
const isPool = (db: Handle): boolean => typeof db.totalCount === 'number' || Boolean(db.pool && db.getConnection);

async function run(db: Handle, call: (db: Handle) => unknown, signal: AbortSignal, lent: boolean): Promise<unknown> {
  signal.throwIfAborted();
  return untilAborted(call(db), isMysql(db) ? db.connection! : db, signal, lent);
}

async function runOnPool(pool: Handle, call: (db: Handle) => unknown, signal: AbortSignal): Promise<unknown> {
  const connection = await borrowUnlessAborted(
    () => pool.getConnection?.() ?? pool.connect(),
    (late) => late.release(),
    signal,
  );
  poolOf.set(connection, pool);
  // pg emits a lost connection's error on the lent client, besides failing its query.
  const ignore = (): void => {};
  connection.on('error', ignore);
  try {
    return await run(connection, call, signal, true);
  } finally {
    connection.off('error', ignore);
    connection.release();
  }
}

function mustHold(holds: boolean, message: string): void {
  if (!holds) throw new ScopeError('POSTCANCEL_BAD_ARGUMENT', message);
}

/**
 * Ties queries to a signal. When it aborts, the query is cancelled on the server and rejects with the signal's reason.
 * The cancel needs no slot in the pool, and never reaches the connection's next user.
 *
 * @example
 * const { rows } = await withSignal(pool, currentScope().signal).query('select * from report where id = $1', [id]);
 */
export function withSignal<Database extends Queryable>(database: Database, signal: AbortSignal): Signalled<Database>;
export function withSignal<Builder extends QueryBuilder>(builder: Builder, signal: AbortSignal): Builder;
export function withSignal(database: unknown, signal: AbortSignal): unknown {
  mustHold(typeof signal?.addEventListener === 'function', 'withSignal takes an AbortSignal as its second argument.');
  const { client, isTransaction, getExecutor, withPlugin } = (database ?? {}) as Partial<Knex & Kysely>;
  if (getExecutor && withPlugin)
    return (require('./kysely') as typeof import('./kysely')).tieKysely(database as Kysely, signal);
  if (!client?.driverName) return tieDriver(database as Handle, signal);
  mustHold(
    /^(pg|mysql2)$/.test(client.driverName),
    `withSignal takes Knex on pg or mysql2, and not on ${client.driverName}.`,
  );
  mustHold(
    !isTransaction,
    'withSignal takes no Knex transaction. Tie Knex itself, and start the transaction from that.',
  );
  return (require('./knex') as typeof import('./knex')).tieKnex(database as Knex, signal);
}

function tieDriver(db: Handle, signal: AbortSignal): unknown {
  mustHold(
    typeof db?.query === 'function' && (isPool(db) || isPg(db) || isMysql(db)),
    "withSignal takes a pool or a connection from pg or mysql2/promise, or Knex or Kysely on either. For mysql2's callback API, pass its .promise().",
  );
  const tied =
    (method: MethodName) =>
    (...args: unknown[]): Promise<unknown> => {
      const { submit, callback } = (args[0] ?? {}) as { submit?: unknown; callback?: unknown };
      mustHold(
        !submit && !callback && typeof args.at(-1) !== 'function',
        'A query through withSignal gives a promise, and takes no callback or cursor.',
      );
      const call = (connection: Handle): unknown => connection[method](...args);
      return isPool(db) ? runOnPool(db, call, signal) : run(db, call, signal, false);
    };
  return {
    query: tied('query'),
    ...('execute' in db && { execute: tied('execute') }),
  };
}
