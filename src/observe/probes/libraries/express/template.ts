import { foldPath, pathOf } from '../../../routes/fold';
import { readableRegExp } from '../../../routes/templates';
import { type Layer, mountTemplate } from './mount';

interface Router {
  stack?: Layer[];
  _router?: Router;
  router?: Router;
  lazyrouter?: unknown;
  parent?: Router;
  mountpath?: unknown;
}

export interface ExpressRequest {
  route?: { path?: unknown };
  app?: Router;
  baseUrl?: string;
  originalUrl?: string;
}

/** One way from an app down to a route. `prefix` is where that app is itself mounted. */
interface Way {
  prefix: string;
  mounts: Layer[];
}

const TAKES_ANY_PATH = /(?<!\\)\.[*+]/;
const MAX_DEPTH = 10;
const ways = new WeakMap<object, Way[]>();

// Express 4 throws on reading `app.router`.
const layersOf = (owner: Router): Layer[] =>
  owner.stack ?? (owner.lazyrouter ? owner._router : owner.router)?.stack ?? [];

function mountsDownTo(route: object, owner: Router, depth = 0): Layer[][] {
  return layersOf(owner).flatMap((layer) => {
    if (layer.route) return layer.route === route ? [[]] : [];
    if (typeof layer.handle !== 'function' || depth >= MAX_DEPTH) return [];
    return mountsDownTo(route, layer.handle as Router, depth + 1).map((inner) => [layer, ...inner]);
  });
}

function prefixOf(app: Router): string | undefined {
  if (!app.parent) return '';
  const outer = prefixOf(app.parent);
  return typeof app.mountpath === 'string' && outer !== undefined
    ? outer + app.mountpath.replace(/\/$/, '')
    : undefined;
}

function findWays(route: object, apps: unknown[]): Way[] {
  for (const app of apps.filter((candidate) => typeof candidate === 'function') as Router[]) {
    const prefix = prefixOf(app);
    const found = prefix === undefined ? [] : mountsDownTo(route, app).map((mounts) => ({ prefix, mounts }));
    if (found.length > 0) return found;
  }
  return [];
}

const depthOf = (path: string): number => path.split('/').filter(Boolean).length;

function join(base: string, routePath: string): string {
  return base !== '' && routePath === '/' ? base : base + routePath;
}

/**
 * The route's whole template. It comes from the app's own structure, not from `req.baseUrl`: that holds the values of
 * a mount's parameters, and is undone when an error leaves the router.
 */
export function expressRoute(
  req: ExpressRequest,
  serverListener: unknown,
): { name: string; exact: boolean } | undefined {
  const { route, originalUrl } = req;
  if (route?.path === undefined || originalUrl === undefined) return undefined;
  // Such a pattern hands many endpoints to one handler, and only their paths tell them apart.
  if (route.path instanceof RegExp && TAKES_ANY_PATH.test(route.path.source)) return undefined;
  const routePath = [route.path]
    .flat()
    .map((one) => (one instanceof RegExp && readableRegExp(one)) || String(one))
    .join();
  const path = pathOf(originalUrl);

  let known = ways.get(route);
  if (!known?.length) ways.set(route, (known = findWays(route, [serverListener, req.app])));
  let best: string | undefined;
  for (const { prefix, mounts } of known) {
    const rest =
      prefix === ''
        ? path
        : `/${path
            .split('/')
            .slice(depthOf(prefix) + 1)
            .join('/')}`;
    const base = mountTemplate(mounts, rest);
    // A router mounted at both `/` and `/v1` fits a `/v1` path twice.
    if (base !== undefined && (best === undefined || prefix.length + base.length > best.length)) best = prefix + base;
  }
  if (best !== undefined && (best !== '' || !req.baseUrl)) return { name: join(best, routePath), exact: true };

  const base = req.baseUrl || path.split('/', Math.max(0, depthOf(path) - depthOf(routePath)) + 1).join('/');
  return { name: join(foldPath(base), routePath), exact: base === '' };
}
