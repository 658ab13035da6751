import type { Server } from 'node:net';
import { slot } from '../../../context/slot';
import type { Fuse } from '../../../diagnostics/fuse';
import { onLibrary } from '../../../patching/libraries';
import { lookAlike, type Method, patch } from '../../../patching/patch';
import { dispatch } from '../../../protocols/handlers';
import { templateReaders } from '../../../routes/resolve';
import { type ExpressRequest, expressRoute } from './template';

type Request = ExpressRequest & { socket?: { server?: { _events?: { request?: unknown } } } | null };

interface App {
  lazyrouter?: unknown;
  _router?: { stack?: object[] };
  router?: { stack?: object[] };
  handle?: unknown;
}

const patched = new WeakSet<object>();
const standInFor = slot<{ of: unknown; layer: object }>();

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

function patchLayer(prototype: object, fuse: Fuse): void {
  if (patched.has(prototype)) return;
  patched.add(prototype);
  const dispatched = fuse.opener(standIn);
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
export function onServer(server: Server, fuse: Fuse): void {
  for (const app of server.listeners('request') as App[]) {
    // Express 4 throws on reading `app.router`.
    const layer =
      typeof app.handle === 'function' ? (app.lazyrouter ? app._router : app.router)?.stack?.[0] : undefined;
    if (layer) patchLayer(Object.getPrototypeOf(layer) as object, fuse);
  }
}

export function install(fuse: Fuse): void {
  templateReaders.push(
    fuse.guard((req: Request) => req.route && expressRoute(req, req.socket?.server?._events?.request)),
  );
  for (const file of ['router/lib/layer.js', 'express/lib/router/layer.js'])
    onLibrary(
      file,
      fuse.guard(({ prototype }: { prototype: object }) => patchLayer(prototype, fuse)),
    );
}
