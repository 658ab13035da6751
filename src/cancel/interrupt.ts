import { warnOnce } from '../base/diagnostics/log';
import { messageOf } from '../base/text/printable';
import { pause, settlesWithin } from '../runtime/clock';
import { asAgent } from '../runtime/context/context';
import type { CancelRequest, Statement } from './statement';

const CONFIRMED_WITHIN_MS = 5000;
/** A server ignores a cancel that overtakes its statement, so it is sent again after each of these pauses. */
const PAUSES_MS = [0, 100, 400, 1500];
/** By then a server that had the last cancel has acted on it. */
const LAST_WAIT_MS = 500;

/**
 * A cancel names a connection and not a statement, and can arrive late. So the connection's answers are held back until
 * the server has confirmed it: until then the driver sends nothing more, and no pool lends the connection out.
 */
async function cancelOnce(statement: Statement): Promise<void> {
  const { socket } = statement;
  const wasPaused = socket.isPaused();
  let sent = false;
  let request: CancelRequest | undefined;
  socket.pause();
  try {
    request = asAgent(() => statement.requestCancel(() => (sent = true)));
    if (!(await settlesWithin(request.done, CONFIRMED_WITHIN_MS))) throw new Error('the server did not answer');
    await request.done;
  } catch (error) {
    // The cancel may still be on its way.
    if (sent) statement.abandonConnection();
    throw error;
  } finally {
    request?.close();
    if (!wasPaused) socket.resume();
  }
}

/**
 * Stops a statement, waiting or running, without a pool slot and without touching the connection's next user. The
 * driver's own callback reports the outcome. `exclusive`: nobody else can use the connection meanwhile. Never rejects.
 */
export async function interrupt(statement: Statement, reason: unknown, exclusive: boolean): Promise<void> {
  try {
    // An abort can come from inside the driver's parser, which is about to move on to the next statement.
    await Promise.resolve();
    if (statement.pipelined && !exclusive) throw new Error('its connection is shared and pipelined');
    for (const pauseMs of PAUSES_MS) {
      if (pauseMs > 0) await pause(pauseMs);
      if (statement.dequeue(reason) || !statement.isRunning()) return;
      await cancelOnce(statement);
    }
    await pause(LAST_WAIT_MS);
    if (statement.isRunning())
      throw new Error(
        'it runs on after four cancels. A pooler such as PgBouncer drops the cancel of a client that it has waiting',
      );
  } catch (error) {
    warnOnce('sql-cancel', `A query could not be cancelled on its server: ${messageOf(error)}.`);
  }
}
