import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse, Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { state } from '../../base/config/state';
import { guard } from '../../base/diagnostics/faults';
import { applyIn, type Context } from '../../runtime/context/context';
import { contextOf } from '../../runtime/context/context-of';
import { hostHasTracer, noteServerContext } from '../../runtime/context/host-otel';
import { holderOf, patch } from '../../runtime/patching/patch';
import { beginHttp1 } from './http1';
import { ResultCatcher } from './result-catcher';
import { beginUpgrade } from './upgrades';

let loaded: typeof import('./http2') | undefined;
const http2 = (): typeof import('./http2') => (loaded ??= require('./http2') as typeof import('./http2'));

/** The context of a request and its response, of either HTTP version. Asking twice gives the same one. */
export function requestContext(
  req: IncomingMessage | Http2ServerRequest,
  res: ServerResponse | Http2ServerResponse,
): Context {
  const known = contextOf.request(req);
  if (known) return known;
  if (req.httpVersionMajor === 2 && 'stream' in req) return http2().beginHttp2Compat(req, res as Http2ServerResponse);
  return beginHttp1(req as IncomingMessage, res as ServerResponse);
}

const onServerEvent = guard(
  'servers',
  (server: Server, event: unknown, first: unknown, second: unknown): Context | undefined => {
    if (event === 'request' || event === 'checkContinue' || event === 'checkExpectation') {
      // Tests and serverless adapters emit requests that have no connection.
      if (!(first as IncomingMessage | undefined)?.socket) return undefined;
      const [req, res] = [first as IncomingMessage, second as ServerResponse];
      const context =
        req.httpVersionMajor === 1 && contextOf.claim(req) ? beginHttp1(req, res) : requestContext(req, res);
      if (hostHasTracer()) noteContextOfListeners(server, event, context);
      return context;
    }
    if (event === 'session') http2().watchSession(first as Http2Session);
    if (event !== 'upgrade') return undefined;
    return (
      contextOf.get(second) ?? (state.active ? beginUpgrade(first as IncomingMessage, second as Socket) : undefined)
    );
  },
);

/** The host's tracer wraps `emit` further in, so its server span is active only in a listener. */
function noteContextOfListeners(server: Server, event: string, context: Context): void {
  server.prependOnceListener(event, () => noteServerContext(context.request!));
}

/** Enters each request's context with `run` around `emit`: `enterWith` would leak into the connection's next request. */
export function watchServer(server: Server): void {
  const inner = holderOf(server, 'emit');
  const catcher = new ResultCatcher(server as ConstructorParameters<typeof ResultCatcher>[0]);
  patch(
    server,
    'emit',
    () =>
      function (event: unknown, first: unknown, second: unknown) {
        const context = onServerEvent(this, event, first, second);
        if (!context) return Reflect.apply(inner.emit, this, arguments);
        if (event === 'request') catcher.putIn();
        try {
          return applyIn(context, inner.emit, this, arguments);
        } finally {
          catcher.takeOut();
        }
      },
  );
}
