import { config } from '../../base/config';
import type { Routed } from '../../ledger/request';
import { foldPath, pathOf } from './fold';
import { findTemplate, type Template, templateOf } from './templates';

/** A route that is not `exact` has parts that came from the client. */
export type TemplateReader = (req: object) => { name: string; exact: boolean } | undefined;

const templateReaders: TemplateReader[] = [];
/** For paths that no framework names: those of `POSTCANCEL_ROUTES`, and then those that a build lists. */
const listedTemplates = config.routes.map((name) => templateOf(name));

/** For the probe of a framework that leaves its template on the request. `read` must not throw. */
export function addTemplateReader(read: TemplateReader, place: 'first' | 'last' = 'last'): void {
  templateReaders[place === 'first' ? 'unshift' : 'push'](read);
}

export const listTemplates = (templates: Template[]): void => void listedTemplates.push(...templates);

/** It names nothing: the framework has only passed the request on. */
export const isCatchAll = (template: string): boolean =>
  /^\/?(\*\w*|\*\*|\{\/?\*\w+\}|\{\w+\*\}|\(\.\*\))$/.test(template);

function fromFramework(req: object): ReturnType<TemplateReader> {
  for (const read of templateReaders) {
    const route = read(req);
    if (route) return route;
  }
  return undefined;
}

/** Sets the request's route: its framework's template, or a listed one, or else its path with the ids folded. */
export function resolveRoute(request: Routed, req: object | undefined, url: string): void {
  if (request.isNamed && listedTemplates.length === 0) return;
  const known = request.isNamed ? { name: request.route, exact: true } : req && fromFramework(req);
  const mayBeListed = listedTemplates.length > 0 && (!known || isCatchAll(known.name));
  const listed = mayBeListed ? findTemplate(listedTemplates, pathOf(url)) : undefined;
  if (listed ?? known) {
    request.route = listed ?? known!.name;
    request.routeSource = listed || known!.exact ? 'template' : 'path';
    return;
  }
  request.route ||= foldPath(pathOf(url));
  request.routeSource = request.status === 404 || request.status === 405 ? 'unmatched' : 'path';
}
