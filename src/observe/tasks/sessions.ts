import type { Duplex } from 'node:stream';
import { isProbeOn } from '../../base/diagnostics/breaker';
import type { Probe } from '../../kernel/probe';
import type { Origin } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { spendOfSession } from '../llm/metering';
import { claimSocket } from './claims';
import { Frames } from './frames';
import { newTask, openLocatedTask } from './open';
import { noteUse } from './sharing';
import { noteStarted } from './started-once';

/** An outbound WebSocket. It works while messages pass either way, and is otherwise held. */
export function watchOutboundSession(
  socket: Duplex,
  context: Context,
  target: string,
  path: string,
  origin: Origin | undefined,
  probe: Probe,
): void {
  if (!isProbeOn('websocket')) return;
  const task = newTask(context, 'websocket', target, 'flowing');
  task.origin = origin;
  task.path = path;
  const spend = spendOfSession(target, path);
  if (spend) task.watcher = { spend: () => spend };
  noteStarted(task);
  if (!openLocatedTask(task)) return;
  claimSocket(socket, probe);
  const [incoming, outgoing] = [new Frames(), new Frames()];
  const passed = (frames: Frames, chunk: unknown): void => {
    if (!task.isOpen && task.ending !== 'expired') return;
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    const isMessage = bytes instanceof Uint8Array && frames.read(bytes);
    if (isMessage && frames === outgoing) noteUse(task);
    if (isMessage) task.tick();
    if (chunk === null || frames.closedNormally !== undefined) task.end(frames === outgoing ? 'aborted' : 'finished');
  };
  // What came with the handshake's answer is put back with `unshift`, and is where the frames begin.
  for (const method of ['push', 'unshift']) probe.tap(socket, method, (_, [chunk]) => passed(incoming, chunk));
  probe.tap(socket, 'write', (_, [chunk]) => passed(outgoing, chunk));
  probe.tap(socket, 'destroy', (_, [error]) => task.end(error ? 'failed' : 'aborted'));
}
