import type { RequestRecord } from '../ledger/request';
import { foldPath, pathOf } from './fold';

/** A route that is not `exact` has parts that came from the client. */
export type TemplateReader = (req: object) => { name: string; exact: boolean } | undefined;

/** Added to by the probes of frameworks that leave their template on the request. None of them throws. */
export const templateReaders: TemplateReader[] = [];

/** Sets the request's route: its framework's template, or else its path with the ids folded. */
export function resolveRoute(request: RequestRecord, req: object | undefined, url: string): void {
  if (request.isNamed) return;
  for (const read of req ? templateReaders : []) {
    const route = read(req!);
    if (!route) continue;
    request.route = route.name;
    request.routeSource = route.exact ? 'template' : 'path';
    return;
  }
  request.route ||= foldPath(pathOf(url));
  request.routeSource = request.status === 404 || request.status === 405 ? 'unmatched' : 'path';
}
