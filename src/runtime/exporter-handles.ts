// The sockets and timers of the agent's exporters must not keep the process alive, whichever client opened them.
// Clients ref them again as they please, and a pending connect or write holds the event loop even when it is unref'd.
import type { ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import { guard } from '../base/diagnostics/faults';
import { subscribe } from '../base/natives';
import { now } from '../base/time/now';
import { after } from './clock';
import { storage } from './context/context';
import { takeOverIfFree } from './patching/globals';
import { patchBefore } from './patching/patch';

/** The most by which a collector can delay a natural exit. */
export const EXIT_DELAY_MS = 2000;
const LOOK_EVERY_MS = 100;
/** After a give-up, connections fail at once for this long, so that the event loop has a chance to end. */
const REST_MS = 1000;
const EVERYWHERE = '*';

interface Connection {
  address: string;
  /** Since when it has had a connect or a write pending, and how much it had sent by then. */
  blocked: { since: number; sentBytes: number } | undefined;
}

type Timer = NodeJS.Timeout & { _destroyed?: boolean };

const sockets = new Map<Socket, Connection>();
const timers = new Set<Timer>();
const resting = new Set<string>();
let isLooking = false;

const inExporter = (): boolean => storage.getStore()?.mode === 'exporter';

function drop(socket: Socket): void {
  const error = Object.assign(new Error('The collector did not answer in time.'), { code: 'ETIMEDOUT' });
  socket.on('error', () => {}).destroy(error);
}

/** Ends the connections to one collector, or to all of them. */
export function giveUpOnExports(address: string = EVERYWHERE): void {
  resting.add(address);
  after(REST_MS, () => resting.delete(address));
  for (const [socket, connection] of sockets) if ([EVERYWHERE, connection.address].includes(address)) drop(socket);
}

/** Whether a collector has just used up its time. */
export const hasGivenUpOnExports = (): boolean => resting.size > 0;

function lookAt(socket: Socket, connection: Connection): void {
  if (resting.has(EVERYWHERE) || resting.has(connection.address)) return drop(socket);
  socket.unref();
  const sentBytes = (socket.bytesWritten ?? 0) - socket.writableLength;
  if (!socket.connecting && socket.writableLength === 0) connection.blocked = undefined;
  else if (connection.blocked?.sentBytes !== sentBytes) connection.blocked = { since: now(), sentBytes };
  else if (now() - connection.blocked.since >= EXIT_DELAY_MS) giveUpOnExports(connection.address);
}

function look(): void {
  isLooking = false;
  for (const timer of timers) if (timer.unref()._destroyed !== false) timers.delete(timer);
  for (const [socket, connection] of sockets) {
    if (socket.destroyed) sockets.delete(socket);
    else lookAt(socket, connection);
  }
  lookLater();
}

function lookLater(): void {
  if (isLooking || sockets.size + timers.size === 0) return;
  isLooking = true;
  after(LOOK_EVERY_MS, look);
}

export const adoptExportersTimer: (timer: NodeJS.Timeout) => void = guard('spans', (timer) => {
  timers.add(timer.unref());
  lookLater();
});

const connecting = guard('spans', (socket: Socket, args: unknown[]) => {
  if (!inExporter()) return;
  const { host, port, path } = Object([args[0]].flat()[0]) as Record<string, unknown>;
  const connection = { address: JSON.stringify([host, port, path]), blocked: undefined };
  sockets.set(socket, connection);
  // Once it has begun to connect, or it would start over.
  after(1, () => socket.destroyed || lookAt(socket, connection));
  lookLater();
});

/** Zipkin's exporter shares Node's global agent, and so its sockets, with the host. */
const requestStarted = guard('spans', (message: unknown) => {
  const { socket } = (message as { request: ClientRequest }).request;
  if (!socket) return;
  if (!inExporter()) return void (sockets.delete(socket) && socket.ref());
  if (!sockets.has(socket)) sockets.set(socket, { address: String(socket.remoteAddress), blocked: undefined });
  lookLater();
});

export function keepExportersFromHoldingExit(): void {
  patchBefore(Socket.prototype, 'connect', connecting);
  subscribe('http.client.request.start', requestStarted);
  // The timers probe does this, if it is on.
  for (const name of ['setTimeout', 'setInterval'] as const)
    takeOverIfFree(name, (set, self, args) => {
      const timer = Reflect.apply(set, self, args) as NodeJS.Timeout;
      if (inExporter()) adoptExportersTimer(timer);
      return timer;
    });
}
