import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { ledger } from '../core/books';
import { type Context } from '../core/context';
import { Fuse } from '../core/fuse';
import { onLibrary } from '../core/libraries';
import { intercept, patchBefore, patchContext } from '../core/patch';
import type { RequestRecord } from '../ledger/request';
import { resolveRoute } from '../routes/resolve';
import { contextOf } from '../core/context-of';
import { beginRequest, bindEvents, single } from './begin';
import { noteWrite } from './late-writes';

export const fuse: Fuse = new Fuse('websocket');

export function beginSession(req: IncomingMessage | undefined): Context {
  const url = req?.url ?? '/';
  return beginRequest('websocket', 'GET', {
    describe: (request) => resolveRoute(request, req, url),
    header: (name) => single(req?.headers[name]),
  });
}

const onSocketEvent = fuse.guard((_: Duplex, request: RequestRecord, event: unknown) => {
  if (event === 'end' || event === 'close') ledger.cancel(request, 'client-gone');
});

/** The first thing written is the answer to the handshake. A refusal is an ordinary, complete response. */
const onAnswer = fuse.guard((request: RequestRecord, data: unknown) => {
  if (request.state !== 'open' || request.status !== undefined) return;
  const head = Buffer.isBuffer(data) ? data.toString('latin1', 0, 12) : data;
  request.status = Number(typeof head === 'string' && /^HTTP\/1\.\d (\d{3})/.exec(head)?.[1]) || undefined;
  if (request.status !== undefined && request.status !== 101) ledger.complete(request);
});

const onDestroy = fuse.guard((socket: Duplex, request: RequestRecord, error: unknown) => {
  const refused = request.status === undefined && !error && !socket.readableEnded;
  if (refused) ledger.complete(request);
});

/** Works on the socket alone, so any WebSocket library will do, bundled or not. */
export const beginUpgrade: (req: IncomingMessage, socket: Duplex) => Context | undefined = fuse.opener(
  (req, socket) => {
    if (req.headers.upgrade?.toLowerCase() !== 'websocket') return undefined;
    const context = beginSession(req);
    const request = context.request!;
    contextOf.set(req, context);
    contextOf.set(socket, context);
    bindEvents(socket, onSocketEvent);
    for (const method of ['write', 'end']) intercept(socket, method, (_, [data]) => onAnswer(request, data));
    intercept(socket, 'destroy', (_, [error]) => onDestroy(socket, request, error));
    return context;
  },
);

interface Ws {
  _socket?: object;
}

export function watchWs(): void {
  onLibrary(
    'ws/lib/websocket.js',
    fuse.guard(({ prototype }: { prototype: Ws }) => {
      // Compressed messages wait in one queue for all sessions, and come out in the context of another.
      patchContext(prototype, 'emit', (self) => contextOf.get(self._socket));
      patchBefore(prototype, 'send', (self) => {
        const aftermath = contextOf.get(self._socket)?.request?.aftermath;
        if (aftermath) noteWrite(aftermath, false);
      });
    }),
  );
}
