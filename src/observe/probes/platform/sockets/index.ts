import { Socket } from 'node:net';
import { privateField } from '../../../../base/private-field';
import { now } from '../../../../base/time/now';
import { defineProbe, type Probe } from '../../../../kernel/probe';
import { type Context, storage } from '../../../../runtime/context/context';
import { ownSymbol } from '../../../../runtime/patching/symbols';
import { isClaimed } from '../../../tasks/claims';
import { lookAtWriter } from '../../../tasks/socket-users';
import { SocketTracker } from './tracker';

interface AnySocket extends Socket {
  server?: unknown;
  _httpMessage?: unknown;
  _isStdio?: boolean;
}

/** Null for a socket that is never watched. */
const trackerOn = privateField<SocketTracker | null>();
const openingOf = privateField<Pick<SocketTracker, 'address' | 'opener' | 'openedAt'>>();

/** The fetch probe sees the calls on these. */
const isUndicis = (socket: object): boolean => ['llhttp', 'parser'].some((name) => ownSymbol(socket, name));

/** Not a client's connection to this service, the HTTP client's, or a pipe that only writes. */
const mayBeOutbound = (socket: AnySocket): boolean =>
  !socket.server && !socket._httpMessage && trackerOn.get(socket) !== null;

function trackerFor(socket: AnySocket): SocketTracker | null {
  let tracker = trackerOn.get(socket);
  if (tracker === undefined) {
    tracker = socket._isStdio || !socket.readable || isUndicis(socket) ? null : new SocketTracker(socket);
    trackerOn.set(socket, tracker && Object.assign(tracker, openingOf.get(socket)));
    // A socket with the `onread` option gives what it reads to this callback, and never to `push`.
    const onread = tracker && ownSymbol(socket, 'kBufferCb');
    if (onread) probe.wrap(socket, onread, { before: () => tracker!.received(), evenWhenOff: true });
  }
  return tracker && isClaimed(socket) ? null : tracker;
}

function noteAddress(socket: Socket, args: unknown[]): void {
  const [first, second] = (Array.isArray(args[0]) ? args[0] : args) as unknown[];
  const { path, host, port } = (typeof first === 'object' ? (first ?? {}) : {}) as Record<string, unknown>;
  const name = host ?? (typeof second === 'string' ? second : 'localhost');
  const isPath = path || (typeof first === 'string' && Number.isNaN(Number(first)));
  const address = isPath ? String(path || first) : `${String(name)}:${String(port ?? first)}`;
  openingOf.set(socket, { address, opener: storage.getStore()?.request, openedAt: now() });
}

function write(socket: AnySocket, args: unknown[]): void {
  if (!mayBeOutbound(socket) || !args[0] || typeof args[0] === 'function') return;
  if (!socket._isStdio) lookAtWriter(socket);
  trackerFor(socket)?.wrote(args[0]);
}

const push = (socket: AnySocket, args: unknown[]): Context | undefined =>
  args[0] && mayBeOutbound(socket) ? trackerFor(socket)?.received() : undefined;

const destroy = (socket: AnySocket, [error]: unknown[]): void =>
  trackerOn.get(socket)?.closed(!error && !socket.readableEnded);

export const probe: Probe = defineProbe({
  name: 'sockets',
  aliases: ['socket'],
  seesCalls: true,
  // On the prototype, so it does not matter when, or for whom, a socket was opened.
  install() {
    probe.wrap(Socket.prototype, 'end', write);
    probe.wrapOutbound(Socket.prototype, 'write', write);
    probe.wrapOutbound(Socket.prototype, 'push', { before: push, evenWhenOff: true });
    probe.wrap(Socket.prototype, '_destroy', { before: destroy, evenWhenOff: true });
    probe.wrap(Socket.prototype, 'connect', noteAddress);
  },
});
