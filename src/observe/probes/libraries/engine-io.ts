import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { contextOf } from '../../../runtime/context/context-of';
import { ledger } from '../../../runtime/ledger';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore, patchContext } from '../../../runtime/patching/patch';
import { beginSession, endOfSession } from '../../requests/websocket';

type Session = EventEmitter & { request?: IncomingMessage; transport?: { socket?: { _socket?: object } } };

/** A socket.io session spans many long polls and perhaps a WebSocket. It is the one request, and they are not counted. */
export function install(breaker: Breaker): void {
  const onSessionEvent = breaker.guard((session: Session, event: unknown) => {
    if (event === 'open') contextOf.set(session, beginSession(session.request));
    const context = contextOf.get(session);
    if (context && event === 'close') ledger.cancel(context.request!, endOfSession(session.transport?.socket?._socket));
    return context;
  });

  function patchSession({ Socket }: { Socket: { prototype: Session } }): void {
    patchContext(Socket.prototype, 'emit', (self, args) => onSessionEvent(self, args[0]));
  }

  function patchServer({ Server }: { Server: { prototype: EventEmitter } }): void {
    for (const method of ['handleRequest', 'handleUpgrade']) {
      patchBefore(Server.prototype, method, (_, args) => {
        const transport = contextOf.get(args[0])?.request;
        transport?.ignore();
      });
    }
    patchContext(Server.prototype, 'emit', (_, args) =>
      args[0] === 'connection' ? contextOf.get(args[1]) : undefined,
    );
  }

  onLibrary('engine.io/build/socket.js', breaker.guard(patchSession));
  onLibrary('engine.io/build/server.js', breaker.guard(patchServer));
}
