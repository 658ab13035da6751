import { Socket } from 'node:net';
import { applyIn, storage } from '../../../context/context';
import { slot } from '../../../context/slot';
import type { Fuse } from '../../../diagnostics/fuse';
import { holderOf, patch, patchBefore, patchContext } from '../../../patching/patch';
import { ownSymbol } from '../../../patching/symbols';
import { isClaimed } from '../../../tasks/claims';
import { now } from '../../../time/now';
import { Conversation } from './conversation';

interface AnySocket extends Socket {
  server?: unknown;
  _httpMessage?: unknown;
  _isStdio?: boolean;
}

/** Null for a socket that is never watched. */
const conversationOn = slot<Conversation | null>();
const openingOf = slot<Pick<Conversation, 'address' | 'opener' | 'openedAt'>>();

/** The fetch probe sees the calls on these. */
const isUndicis = (socket: object): boolean => ['llhttp', 'parser'].some((name) => ownSymbol(socket, name));

/** Not a client's connection to this service, the HTTP client's, or a pipe that only writes. */
const mayBeOutbound = (socket: AnySocket): boolean =>
  !socket.server && !socket._httpMessage && conversationOn.get(socket) !== null;

/** A socket with the `onread` option gives what it reads to this callback, and never to `push`. */
function watchOnread(socket: Socket, conversation: Conversation, fuse: Fuse): void {
  const key = ownSymbol(socket, 'kBufferCb');
  if (key)
    patchContext(
      socket,
      key,
      fuse.guard(() => conversation.received()),
    );
}

function conversationFor(socket: AnySocket, fuse: Fuse): Conversation | null {
  let conversation = conversationOn.get(socket);
  if (conversation === undefined) {
    conversation = socket._isStdio || !socket.readable || isUndicis(socket) ? null : new Conversation(socket, fuse);
    conversationOn.set(socket, conversation);
    if (conversation) watchOnread(socket, Object.assign(conversation, openingOf.get(socket)), fuse);
  }
  return conversation && isClaimed(socket) ? null : conversation;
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
export function install(fuse: Fuse): void {
  const wrote = fuse.opener((socket: AnySocket, chunk: unknown) => conversationFor(socket, fuse)?.wrote(chunk));
  const received = fuse.guard((socket: AnySocket) => conversationFor(socket, fuse)?.received());
  const closed = fuse.guard((socket: AnySocket, error: unknown) =>
    conversationOn.get(socket)?.closed(!error && !socket.readableEnded),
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
  patchBefore(prototype, 'connect', fuse.guard(noteAddress));
}
