import type { Task } from '../ledger/task';

const PG_QUERY_CANCELED = '57014';
const MYSQL_QUERY_INTERRUPTED = 1317;

/** Whether this is what PostgreSQL or MySQL answers to a statement that was cancelled. */
export function isCancelledQuery(error: unknown): boolean {
  const { code, originalCode, errno, message } = (error ?? {}) as Record<string, unknown>;
  // Prisma's adapters move the code.
  const either = String(originalCode ?? code);
  // PostgreSQL gives its own timeouts the same code.
  if (either === PG_QUERY_CANCELED) return !/due to \w+ timeout/.test(String(message));
  return errno === MYSQL_QUERY_INTERRUPTED || either === String(MYSQL_QUERY_INTERRUPTED);
}

/** Ends a call's task with the error that the call gave, or with none. */
export function endCall(task: Task | undefined, error?: unknown): void {
  if (!task) return;
  const wasAborted = error && (task.halted || (error as Error).name === 'AbortError' || isCancelledQuery(error));
  task.settleEffect();
  task.end(!error ? 'finished' : wasAborted ? 'aborted' : 'failed');
}
