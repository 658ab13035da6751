import type { Server } from 'node:net';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { storage } from '../../../runtime/context/context';
import { importAsApp, listensWith } from '../../../runtime/patching/es-modules';
import { onLibrary } from '../../../runtime/patching/libraries';
import { type Method, patch } from '../../../runtime/patching/patch';
import { dispatching } from '../../requests/handlers';

type Matches = [[[Method, { method: string; path: string }], unknown][]];

const ROUTER = 'router/smart-router/router.js';

function nameRoute([matches]: Matches): void {
  const request = storage.getStore()?.request;
  if (request?.state !== 'open') return;
  for (const [entry] of matches)
    entry[0] = dispatching(entry[0], (c: { env?: { incoming?: object } }) => c.env?.incoming);
  // Middleware matches too, under the method ALL and mostly with a final wildcard.
  const routes = matches.map(([[, route]]) => route);
  const route = routes.find(({ method }) => method !== 'ALL') ?? routes.find(({ path }) => !path.endsWith('*'));
  if (route) request.name(route.path);
}

const patched = new WeakSet<object>();

type RouterModule = { SmartRouter: { prototype: object } };

function patchRouter({ SmartRouter: { prototype } }: RouterModule, breaker: Breaker): void {
  if (patched.has(prototype)) return;
  patched.add(prototype);
  const name = breaker.guard(nameRoute);
  const naming = (match: Method): Method =>
    function (this: unknown, ...args) {
      const matches = Reflect.apply(match, this, args) as Matches;
      name(matches);
      return matches;
    };
  patch(
    prototype,
    'match',
    (first) =>
      function (...args) {
        const matches: unknown = Reflect.apply(naming(first), this, args);
        // The first match replaces the method, on the instance, with that of the router which won.
        if (Object.hasOwn(this, 'match')) patch(this, 'match', naming);
        return matches;
      },
  );
}

/** When a server's listener is that of @hono/node-server. */
export function onServer(server: Server, breaker: Breaker): void {
  if (listensWith(server, /^[^{]{0,40}\(incoming, outgoing\)/))
    importAsApp(`hono/dist/${ROUTER}`, breaker, (router: RouterModule) => patchRouter(router, breaker));
}

export function install(breaker: Breaker): void {
  onLibrary(
    `hono/dist/cjs/${ROUTER}`,
    breaker.guard((router: RouterModule) => patchRouter(router, breaker)),
  );
}
