// A request that holds a database's lock, or is in a transaction of a synchronous driver, is not stopped.
import type { RequestRecord } from '../ledger/task';
import { opensTransaction, verbOf } from '../observe/sql/verbs';
import { countWrite } from '../observe/tasks/effects';
import { countOpen } from '../observe/tasks/transactions';
import { writeBegan } from './writes';

const LOCKING =
  /\b(?:(pg_advisory_unlock_all|release_all_locks)|(pg_advisory_unlock(?:_shared)?|release_lock)|(pg_(?:try_)?advisory_lock(?:_shared)?|get_lock)|(un)?lock\s+tables)\b/gi;

/** How a statement changes the number of locks that outlast it, step by step. */
function lockChange(sql: unknown): ['advisoryLocks' | 'tableLocks', number][] {
  if (typeof sql !== 'string' || !/lock/i.test(sql)) return [];
  return [...sql.matchAll(LOCKING)].map(([, releasesAll, releases, takes, unlocksTables]) => {
    if (releasesAll ?? releases) return ['advisoryLocks', releasesAll ? -Infinity : -1];
    // One lock for each row cannot be counted.
    if (takes) return ['advisoryLocks', /\bfrom\b/i.test(sql) ? Infinity : 1];
    return ['tableLocks', unlocksTables ? -Infinity : 1];
  });
}

/** The same for the depth of SQLite's transactions and savepoints, over any number of statements. */
function depthChanges(sql: string): number[] {
  const hasTrigger = /\btrigger\b/i.test(sql);
  return sql.split(';').map((statement) => {
    const verb = verbOf(statement);
    if (verb === 'BEGIN' || verb === 'SAVEPOINT') return 1;
    if (verb === 'RELEASE') return -1;
    return opensTransaction(verb, statement) === false && !(verb === 'END' && hasTrigger) ? -1 : 0;
  });
}

export function statementSent(request: RequestRecord, sql: unknown): void {
  for (const [what, change] of lockChange(sql)) countOpen(request, what, change);
}

export function scriptRan(request: RequestRecord, sql: string): void {
  for (const change of depthChanges(sql)) countOpen(request, 'sqliteTransactions', change);
  countWrite(request);
  writeBegan(request);
}
