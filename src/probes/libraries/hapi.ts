import { contextOf } from '../../context/context-of';
import { slot } from '../../context/slot';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { patch } from '../../patching/patch';
import { dispatch } from '../../protocols/handlers';
import { type TemplateReader, templateReaders } from '../../routes/resolve';

interface HapiRequest {
  raw: { req: object };
  route?: { method: string; path: string };
}

const hapiRequest = slot<HapiRequest>();

function templateOf(req: object): ReturnType<TemplateReader> {
  const route = hapiRequest.get(req)?.route;
  // What no route matched has one of hapi's own.
  return route && route.method !== '_special' ? { name: route.path, exact: true } : undefined;
}

export function install(fuse: Fuse): void {
  const link = fuse.opener((request: HapiRequest) => {
    const record = contextOf.get(request.raw.req)?.request;
    if (record) record.answersByReturning = true;
    hapiRequest.set(request.raw.req, request);
    return request.raw.req;
  });
  templateReaders.push(fuse.guard(templateOf));
  onLibrary(
    '@hapi/hapi/lib/request.js',
    fuse.guard(({ prototype }: { prototype: HapiRequest }) => {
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
