import { guard } from '../core/faults';
import type { RequestRecord } from '../ledger/request';
import { type ExpressRequest, expressRoute } from './express';
import { foldPath, pathOf } from './fold';
import { koaContext } from './koa';

const NEXT_META = Symbol.for('NextInternalRequestMeta');

interface FrameworkRequest extends ExpressRequest {
  [NEXT_META]?: { match?: { definition?: { pathname?: unknown } } };
  socket?: { server?: { _events?: { request?: unknown } } } | null;
}

const fromFramework = guard('routes', (request: RequestRecord, req: FrameworkRequest): boolean => {
  const template = koaContext.get(req)?._matchedRoute ?? req[NEXT_META]?.match?.definition?.pathname;
  if (template !== undefined) {
    request.route = String(template);
    request.routeSource = 'template';
    return true;
  }
  const route = req.route && expressRoute(req, req.socket?.server?._events?.request);
  if (!route) return false;
  request.route = route.name;
  request.routeSource = route.exact ? 'template' : 'path';
  return true;
});

/** Sets the request's route: its framework's template, or else its path with the ids folded. */
export function resolveRoute(request: RequestRecord, req: object | undefined, url: string): void {
  if (request.isNamed || (req && fromFramework(request, req))) return;
  request.route ||= foldPath(pathOf(url));
  request.routeSource = request.status === 404 || request.status === 405 ? 'unmatched' : 'path';
}
