import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { ledger } from '../core/books';
import { applyIn } from '../core/context';
import { onLibrary } from '../core/libraries';
import { patch } from '../core/patch';
import { contextOf } from './begin';
import { beginSession, fuse } from './websocket';

type Session = EventEmitter & { request?: IncomingMessage };

const onSessionEvent = fuse.guard((session: Session, event: unknown) => {
  if (event === 'open') contextOf.set(session, beginSession(session.request));
  const context = contextOf.get(session);
  if (context && event === 'close') ledger.cancel(context.request!, 'client-gone');
  return context;
});

function patchSession({ Socket }: { Socket: { prototype: Session } }): void {
  patch(
    Socket.prototype,
    'emit',
    (emit) =>
      function (...args) {
        const context = onSessionEvent(this, args[0]);
        return context ? applyIn(context, emit, this, args) : Reflect.apply(emit, this, args);
      },
  );
}

function patchServer({ Server }: { Server: { prototype: EventEmitter } }): void {
  for (const method of ['handleRequest', 'handleUpgrade']) {
    patch(
      Server.prototype,
      method,
      (handle) =>
        function (...args) {
          const transport = contextOf.get(args[0])?.request;
          if (transport) transport.ignored = true;
          return Reflect.apply(handle, this, args);
        },
    );
  }
  patch(
    Server.prototype,
    'emit',
    (emit) =>
      function (...args) {
        const context = args[0] === 'connection' ? contextOf.get(args[1]) : undefined;
        return context ? applyIn(context, emit, this, args) : Reflect.apply(emit, this, args);
      },
  );
}

/** A socket.io session spans many long polls and perhaps a WebSocket. It is the one request, and they are not counted. */
export function watchEngineIo(): void {
  onLibrary('engine.io/build/socket.js', fuse.guard(patchSession));
  onLibrary('engine.io/build/server.js', fuse.guard(patchServer));
}
