// Ties one statement that a query builder sends to a signal.
import { warnOnce } from '../../base/diagnostics/log';
import { untilAborted } from '../../cancel/queries';
import { isClosing, verbOf } from '../../observe/sql/verbs';
import { onPackageFile } from '../../runtime/patching/libraries';
import { patchBefore } from '../../runtime/patching/patch';

/** The driver's connection that has just been given a query. Kysely keeps its own private. */
let latestConnection: object | undefined;
let isSending = false;

function noteConnection(connection: object): void {
  if (isSending) latestConnection = connection;
}

const CONNECTIONS = { pg: ['lib/client.js'], mysql2: ['lib/base/connection.js', 'lib/connection.js'] };

for (const [driver, files] of Object.entries(CONNECTIONS))
  onPackageFile(driver, (_, file, exports) => {
    const { prototype } = (exports ?? {}) as { prototype?: object };
    if (prototype && files.includes(file)) patchBefore(prototype, 'query', noteConnection);
  });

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
  return untilAborted(answer, connection, signal, false);
}
