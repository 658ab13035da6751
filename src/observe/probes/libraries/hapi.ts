import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import { contextOf } from '../../../runtime/context/context-of';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patch } from '../../../runtime/patching/patch';
import { dispatch } from '../../requests/handlers';
import { addTemplateReader, type TemplateReader } from '../../routes/resolve';

interface HapiRequest {
  raw: { req: object };
  route?: { method: string; path: string };
}

const hapiRequest = privateField<HapiRequest>();

function templateOf(req: object): ReturnType<TemplateReader> {
  const route = hapiRequest.get(req)?.route;
  // What no route matched has one of hapi's own.
  return route && route.method !== '_special' ? { name: route.path, exact: true } : undefined;
}

export function install(breaker: Breaker): void {
  const link = breaker.whileOn((request: HapiRequest) => {
    const record = contextOf.get(request.raw.req)?.request;
    if (record) record.answersByReturning = true;
    hapiRequest.set(request.raw.req, request);
    return request.raw.req;
  });
  addTemplateReader(breaker.guard(templateOf));
  onLibrary(
    '@hapi/hapi/lib/request.js',
    breaker.guard(({ prototype }: { prototype: HapiRequest }) => {
      // Its promise lasts for the whole lifecycle, the handler included.
      patch(
        prototype,
        '_execute',
        (execute) =>
          function (...args) {
            return dispatch(link(this), execute, this, args);
          },
      );
    }),
  );
}
