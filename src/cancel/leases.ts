import type { TaskView } from '../ledger/views';
import { handleOf } from '../observe/handles';

type Methods = Record<string, (...args: unknown[]) => unknown>;

export const isLease = (task: TaskView): boolean => handleOf(task)?.runsOn === 'lease';

/** Closes a borrowed connection and frees its slot, so that a late release by the host changes nothing. */
export function giveBack(lease: TaskView): void {
  const handle = handleOf(lease);
  if (handle?.runsOn !== 'lease') return;
  const [connection, pool] = [handle.connection as Methods, handle.pool as Methods];
  if (handle.driver === 'mysql2') return void connection.destroy!();
  if (handle.driver === 'pg') {
    connection.release!(true);
    // A second release would throw.
    return void (connection.release = (): void => {});
  }
  // tarn's `destroy` takes no resource, so it can only take one back.
  const method = pool.destroy!.length > 0 ? 'destroy' : 'release';
  void Promise.resolve(pool[method]!(connection)).catch(() => {});
}
