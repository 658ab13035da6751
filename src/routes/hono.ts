import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { storage } from '../core/context';
import { guard } from '../core/faults';
import { onLibrary } from '../core/libraries';
import { type Method, patch } from '../core/patch';

type Matches = [[[unknown, { method: string; path: string }], unknown][]];

const ROUTER = 'router/smart-router/index.js';

const name = guard('routes', ([matches]: Matches) => {
  const request = storage.getStore()?.request;
  if (request?.state !== 'open' || request.routeSource === 'template') return;
  // Middleware matches too, under the method ALL and mostly with a final wildcard.
  const routes = matches.map(([[, route]]) => route);
  const route = routes.find(({ method }) => method !== 'ALL') ?? routes.find(({ path }) => !path.endsWith('*'));
  if (!route) return;
  request.route = route.path;
  request.routeSource = 'template';
});

const naming = (match: Method): Method =>
  function (this: unknown, ...args) {
    const matches = Reflect.apply(match, this, args) as Matches;
    name(matches);
    return matches;
  };

const patched = new WeakSet<object>();

const patchRouter = guard('routes', ({ SmartRouter: { prototype } }: { SmartRouter: { prototype: object } }) => {
  if (patched.has(prototype)) return;
  patched.add(prototype);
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
});

/** No hook sees an ES module load, so Hono's router, two tiny files, is fetched from where the app would find it. */
function patchModuleBuild(): void {
  const main = process.argv[1];
  if (!main || !existsSync(main) || !(process.features as { require_module?: boolean }).require_module) return;
  const requireAsApp = createRequire(realpathSync(main));
  const folders = requireAsApp.resolve.paths('hono') ?? [];
  const file = folders.map((folder) => join(folder, 'hono/dist', ROUTER)).find((candidate) => existsSync(candidate));
  if (file) patchRouter(requireAsApp(file));
}

export function watchHono(): void {
  onLibrary(`hono/dist/cjs/${ROUTER}`, patchRouter);
  patchModuleBuild();
}
