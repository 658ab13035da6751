import { subscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { storage } from '../../context/context';
import { contextOf } from '../../context/context-of';
import { guard } from '../../diagnostics/faults';
import type { Fuse } from '../../diagnostics/fuse';

export interface FastifyRequestLike {
  raw: IncomingMessage;
  routeOptions?: { url?: string };
}

interface FastifyLike {
  addHook(
    name: 'onRequest',
    hook: (request: FastifyRequestLike, reply: { raw: ServerResponse }, done: () => void) => void,
  ): void;
}

export const nameFastifyRoute: (request: FastifyRequestLike) => void = guard('fastify', (request) => {
  const template = request.routeOptions?.url;
  if (template !== undefined) contextOf.get(request.raw)?.request?.name(template);
});

/** A hook, not the handler's channel: that is silent for a request that is refused, or left mid-upload. */
export function install(fuse: Fuse): void {
  /** `inject` passes by the server. Its request has no client to lose, so it has a scope and is not reported. */
  const beginInjected = fuse.guard((req: IncomingMessage, res: ServerResponse) => {
    // Inside a request, it is a part of that one.
    const outer = storage.getStore()?.request;
    if (outer && outer.state !== 'completed') return undefined;
    const context = (require('../../protocols/servers') as typeof import('../../protocols/servers')).requestContext(
      req,
      res,
    );
    context.request!.ignore();
    return context;
  });

  // Fastify shows a hook's name in `printRoutes`.
  function postcancel(request: FastifyRequestLike, reply: { raw: ServerResponse }, done: () => void): void {
    const injected = contextOf.get(request.raw) ? undefined : beginInjected(request.raw, reply.raw);
    nameFastifyRoute(request);
    if (injected) storage.run(injected, done);
    else done();
  }

  subscribe(
    'fastify.initialization',
    fuse.guard((message) => (message as { fastify: FastifyLike }).fastify.addHook('onRequest', postcancel)),
  );
}
