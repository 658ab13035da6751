import { privateField } from '../../../../base/private-field';
import type { Plan } from '../../../../kernel/call';
import type { Target } from '../../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../../kernel/probe';
import { lookAlike, type Method } from '../../../../runtime/patching/patch';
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

const standInFor = privateField<Plan & { of: unknown }>();

/** The layer with a `handle` that is dispatched. The app's own layers stay as they are, for the tools that list them. */
function standIn(layer: { handle: Method }): Plan {
  const { handle } = layer;
  if (standInFor.get(layer)?.of !== handle) {
    const takesError = handle.length === 4;
    const value = lookAlike(handle, function (this: unknown, first: unknown, second: unknown) {
      return dispatch(takesError ? second : first, handle, this, arguments);
    });
    standInFor.set(layer, { of: handle, self: Object.create(layer, { handle: { value } }) });
  }
  return standInFor.get(layer)!;
}

/** Express 5 has its router in a package of its own. */
const layer: Target = {
  package: 'router',
  tested: [2],
  files: ['lib/layer.js'],
  at: 'prototype',
  fields: ['handle'],
  methods: { 'handleRequest|handle_request handleError|handle_error': standIn },
};

export const probe: Probe = defineProbe({
  name: 'express',
  forScopes: true,
  targets: [layer, { ...layer, package: 'express', tested: [4, 5], files: ['lib/router/layer.js'], mayBeAbsent: true }],
  install: () =>
    addTemplateReader(
      probe.guard((req: Request) => req.route && expressRoute(req, req.socket?.server?._events?.request)),
    ),
  // Through the app, which reaches a bundled Express too.
  onServer(server) {
    for (const app of server.listeners('request') as App[]) {
      // Express 4 throws on reading `app.router`.
      const router = typeof app.handle === 'function' ? (app.lazyrouter ? app._router : app.router) : undefined;
      if (router?.stack?.[0]) probe.adopt(layer, router.stack[0].constructor);
    }
  },
});
