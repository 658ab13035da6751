import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Server } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { storage } from '../../context/context';
import { countFault } from '../../diagnostics/faults';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { type Method, patch } from '../../patching/patch';

type Matches = [[[unknown, { method: string; path: string }], unknown][]];

const ROUTER = 'router/smart-router/router.js';

function nameRoute([matches]: Matches): void {
  const request = storage.getStore()?.request;
  if (request?.state !== 'open') return;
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

/**
 * No hook sees an ES module load. So when a server's listener is that of @hono/node-server, Hono's router is imported
 * from where the app would find it, which gives the very class that the app has.
 */
export function onServer(server: Server, fuse: Fuse): void {
  const main = process.argv[1];
  const isHono = server
    .listeners('request')
    .some((listener) => /\(incoming, outgoing\)/.test(String(listener).slice(0, 80)));
  if (!isHono || !main || !existsSync(main)) return;
  const folders = createRequire(realpathSync(main)).resolve.paths('hono') ?? [];
  const file = folders.map((folder) => join(folder, 'hono/dist', ROUTER)).find((candidate) => existsSync(candidate));
  if (file)
    import(pathToFileURL(file).href).then(
      fuse.guard((router: RouterModule) => patchRouter(router, fuse)),
      (error) => countFault(fuse.name, error),
    );
}

export function install(fuse: Fuse): void {
  onLibrary(
    `hono/dist/cjs/${ROUTER}`,
    fuse.guard((router: RouterModule) => patchRouter(router, fuse)),
  );
}
