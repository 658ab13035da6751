import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse, Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { applyIn, type Context } from '../context/context';
import { contextOf } from '../context/context-of';
import { hostHasTracer, noteServerContext } from '../context/host-otel';
import { guard } from '../diagnostics/faults';
import { holderOfEmit, patch } from '../patching/patch';
import { beginHttp1 } from './http1';
import { ResultCatcher } from './result-catcher';
import { upgrades } from './websocket';

let loaded: typeof import('./http2') | undefined;
const http2 = (): typeof import('./http2') => (loaded ??= require('./http2') as typeof import('./http2'));

/** The context of a request and its response, of either HTTP version. Asking twice gives the same one. */
export function requestContext(
  req: IncomingMessage | Http2ServerRequest,
  res: ServerResponse | Http2ServerResponse,
): Context {
  const known = contextOf.get(req);
  if (known) return known;
  if (req.httpVersionMajor === 2 && 'stream' in req) return http2().beginHttp2Compat(req, res as Http2ServerResponse);
  return beginHttp1(req as IncomingMessage, res as ServerResponse);
}

const onServerEvent = guard('servers', (server: Server, args: unknown[]): Context | undefined => {
  const event = args[0];
  if (event === 'request' || event === 'checkContinue' || event === 'checkExpectation') {
    // Tests and serverless adapters emit requests that have no connection.
    if (!(args[1] as IncomingMessage | undefined)?.socket) return undefined;
    const context = requestContext(args[1] as IncomingMessage, args[2] as ServerResponse);
    // The host's tracer wraps `emit` further in, so its server span is active only in a listener.
    if (hostHasTracer()) server.prependOnceListener(event, () => noteServerContext(context.request!));
    return context;
  }
  if (event === 'session') http2().watchSession(args[1] as Http2Session);
  if (event !== 'upgrade') return undefined;
  return contextOf.get(args[2]) ?? upgrades.begin?.(args[1] as IncomingMessage, args[2] as Socket);
});

/** Enters each request's context with `run` around `emit`: `enterWith` would leak into the connection's next request. */
export function watchServer(server: Server): void {
  const inner = holderOfEmit(server);
  const catcher = new ResultCatcher(server as ConstructorParameters<typeof ResultCatcher>[0]);
  patch(
    server,
    'emit',
    () =>
      function (...args) {
        const context = onServerEvent(this, args);
        if (!context) return Reflect.apply(inner.emit, this, args);
        if (args[0] === 'request') catcher.putIn();
        try {
          return applyIn(context, inner.emit, this, args);
        } finally {
          catcher.takeOut();
        }
      },
  );
}
