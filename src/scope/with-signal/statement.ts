// Ties one statement that a query builder sends to a signal.
import { warnOnce } from '../../base/diagnostics/log';
import { isCancelledQuery } from '../../observe/sql/errors';
import { interrupt } from '../../observe/sql/interrupt';
import { latestMysqlStatement, type MysqlConnection } from '../../observe/sql/mysql2';
import { latestPgStatement, type PgClient } from '../../observe/sql/pg';
import { isPlainRead } from '../../observe/sql/reads';
import { isClosing, verbOf } from '../../observe/sql/verbs';
import { onLibrary } from '../../runtime/patching/libraries';
import { patchBefore } from '../../runtime/patching/patch';
import { followSignal } from '../signals';

/** The driver's connection that has just been given a query. Kysely keeps its own private. */
let latestConnection: object | undefined;
let isSending = false;

function noteConnection(connection: object): void {
  if (isSending) latestConnection = connection;
}

for (const file of ['pg/lib/client.js', 'mysql2/lib/base/connection.js', 'mysql2/lib/connection.js'])
  onLibrary(file, ({ prototype }: { prototype: object }) => patchBefore(prototype, 'query', noteConnection));

/** `known`: the driver's connection, if the builder shows it. */
export async function tied(
  sql: string,
  send: () => Promise<unknown>,
  signal: AbortSignal,
  known?: object,
): Promise<unknown> {
  // A transaction must still be closed.
  if (isClosing(verbOf(sql))) return send();
  signal.throwIfAborted();
  let answer: Promise<unknown>;
  try {
    [isSending, latestConnection] = [true, undefined];
    answer = send();
  } finally {
    isSending = false;
  }
  const connection = known ?? latestConnection;
  latestConnection = undefined;
  if (!connection) {
    warnOnce(
      'with-signal',
      'withSignal can cancel a running query of Kysely only on pg or mysql2, and not if they are bundled.',
    );
    return answer;
  }
  const isMysql = '_commands' in connection;
  const statement = isMysql
    ? latestMysqlStatement(connection as MysqlConnection)
    : latestPgStatement(connection as PgClient);
  const stopFollowing = followSignal(signal, () => void interrupt(statement, signal.reason, false));
  try {
    const result = await answer;
    // MySQL ends some reads early, and reports success, when they are killed.
    if (signal.aborted && isMysql && (verbOf(sql) === 'SELECT' || isPlainRead(sql))) throw signal.reason;
    return result;
  } catch (error) {
    throw signal.aborted && isCancelledQuery(error) ? signal.reason : error;
  } finally {
    stopFollowing();
  }
}
