import type { Server } from 'node:net';
import { storage } from '../../context/context';
import type { Fuse } from '../../diagnostics/fuse';
import { importAsApp, listensWith } from '../../patching/es-modules';
import { onLibrary } from '../../patching/libraries';
import { type Method, patch } from '../../patching/patch';
import { dispatching } from '../../protocols/handlers';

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

function patchRouter({ SmartRouter: { prototype } }: RouterModule, fuse: Fuse): void {
  if (patched.has(prototype)) return;
  patched.add(prototype);
  const name = fuse.guard(nameRoute);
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
export function onServer(server: Server, fuse: Fuse): void {
  if (listensWith(server, /^[^{]{0,40}\(incoming, outgoing\)/))
    importAsApp(`hono/dist/${ROUTER}`, fuse, (router: RouterModule) => patchRouter(router, fuse));
}

export function install(fuse: Fuse): void {
  onLibrary(
    `hono/dist/cjs/${ROUTER}`,
    fuse.guard((router: RouterModule) => patchRouter(router, fuse)),
  );
}
