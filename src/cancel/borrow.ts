import { followSignal } from './signals';

/** A pool's wait cannot be withdrawn, so a connection that comes too late goes straight back. */
export function borrowUnlessAborted<Connection>(
  borrow: () => Promise<Connection>,
  giveBack: (connection: Connection) => unknown,
  signal: AbortSignal,
): Promise<Connection> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const stopFollowing = followSignal(signal, () => reject(signal.reason));
    borrow()
      .then((connection) => (signal.aborted ? giveBack(connection) : resolve(connection)), reject)
      .finally(stopFollowing)
      .catch(reject);
  });
}
