import type { Server } from 'node:net';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { privateField } from '../../../../base/private-field';
import { onLibrary } from '../../../../runtime/patching/libraries';
import { lookAlike, type Method, patch } from '../../../../runtime/patching/patch';
import { dispatch } from '../../../requests/handlers';
import { addTemplateReader } from '../../../routes/resolve';
import { type ExpressRequest, expressRoute } from './template';

type Request = ExpressRequest & { socket?: { server?: { _events?: { request?: unknown } } } | null };

interface App {
  lazyrouter?: unknown;
  _router?: { stack?: object[] };
  router?: { stack?: object[] };
  handle?: unknown;
}

const patched = new WeakSet<object>();
const standInFor = privateField<{ of: unknown; layer: object }>();

/** The layer with a `handle` that is dispatched. The app's own layers stay as they are, for the tools that list them. */
function standIn(layer: { handle?: Method }): object {
  let known = standInFor.get(layer);
  if (known?.of !== layer.handle) {
    const { handle } = layer;
    const takesError = handle!.length === 4;
    const value = lookAlike(handle!, function (this: unknown, first: unknown, second: unknown) {
      return dispatch(takesError ? second : first, handle!, this, arguments);
    });
    standInFor.set(layer, (known = { of: handle, layer: Object.create(layer, { handle: { value } }) as object }));
  }
  return known!.layer;
}

function patchLayer(prototype: object, breaker: Breaker): void {
  if (patched.has(prototype)) return;
  patched.add(prototype);
  const dispatched = breaker.whileOn(standIn);
  for (const method of ['handleRequest', 'handleError', 'handle_request', 'handle_error']) {
    patch(
      prototype,
      method,
      (handle) =>
        function () {
          return Reflect.apply(handle, dispatched(this) ?? this, arguments);
        },
    );
  }
}

/** Through the app, which reaches a bundled Express too. */
export function onServer(server: Server, breaker: Breaker): void {
  for (const app of server.listeners('request') as App[]) {
    // Express 4 throws on reading `app.router`.
    const layer =
      typeof app.handle === 'function' ? (app.lazyrouter ? app._router : app.router)?.stack?.[0] : undefined;
    if (layer) patchLayer(Object.getPrototypeOf(layer) as object, breaker);
  }
}

export function install(breaker: Breaker): void {
  addTemplateReader(
    breaker.guard((req: Request) => req.route && expressRoute(req, req.socket?.server?._events?.request)),
  );
  for (const file of ['router/lib/layer.js', 'express/lib/router/layer.js'])
    onLibrary(
      file,
      breaker.guard(({ prototype }: { prototype: object }) => patchLayer(prototype, breaker)),
    );
}
