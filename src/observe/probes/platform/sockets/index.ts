import { Socket } from 'node:net';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { privateField } from '../../../../base/private-field';
import { now } from '../../../../base/time/now';
import { applyIn, storage } from '../../../../runtime/context/context';
import { holderOf, patch, patchBefore, patchContext } from '../../../../runtime/patching/patch';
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

/** A socket with the `onread` option gives what it reads to this callback, and never to `push`. */
function watchOnread(socket: Socket, tracker: SocketTracker, breaker: Breaker): void {
  const key = ownSymbol(socket, 'kBufferCb');
  if (key)
    patchContext(
      socket,
      key,
      breaker.guard(() => tracker.received()),
    );
}

function trackerFor(socket: AnySocket, breaker: Breaker): SocketTracker | null {
  let tracker = trackerOn.get(socket);
  if (tracker === undefined) {
    tracker = socket._isStdio || !socket.readable || isUndicis(socket) ? null : new SocketTracker(socket, breaker);
    trackerOn.set(socket, tracker);
    if (tracker) watchOnread(socket, Object.assign(tracker, openingOf.get(socket)), breaker);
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

/** On the prototype, so it does not matter when, or for whom, a socket was opened. */
export function install(breaker: Breaker): void {
  const wrote = breaker.whileOn((socket: AnySocket, chunk: unknown) => {
    if (!socket._isStdio) lookAtWriter(socket);
    trackerFor(socket, breaker)?.wrote(chunk);
  });
  const received = breaker.guard((socket: AnySocket) => trackerFor(socket, breaker)?.received());
  const closed = breaker.guard((socket: AnySocket, error: unknown) =>
    trackerOn.get(socket)?.closed(!error && !socket.readableEnded),
  );
  const { prototype } = Socket as { prototype: AnySocket };
  const isSent = (socket: AnySocket, chunk: unknown): boolean =>
    mayBeOutbound(socket) && Boolean(chunk) && typeof chunk !== 'function';
  const [writer, reader] = [holderOf(prototype, 'write'), holderOf(prototype, 'push')];
  patch(
    prototype,
    'write',
    () =>
      function (chunk: unknown) {
        if (isSent(this, chunk)) wrote(this, chunk);
        return Reflect.apply(writer.write, this, arguments);
      },
  );
  patch(
    prototype,
    'push',
    () =>
      function (chunk: unknown) {
        const context = chunk && mayBeOutbound(this) ? received(this) : undefined;
        return context ? applyIn(context, reader.push, this, arguments) : Reflect.apply(reader.push, this, arguments);
      },
  );
  patchBefore(prototype, 'end', (socket, [chunk]) => isSent(socket, chunk) && wrote(socket, chunk));
  patchBefore(prototype, '_destroy', (socket, args) => closed(socket, args[0]));
  patchBefore(prototype, 'connect', breaker.guard(noteAddress));
}
