import { subscribe } from 'node:diagnostics_channel';
import { contextOf } from '../core/context-of';
import { guard } from '../core/faults';

export interface FastifyRequestLike {
  raw: object;
  routeOptions?: { url?: string };
}

interface FastifyLike {
  addHook(name: 'onRequest', hook: (request: FastifyRequestLike, reply: unknown, done: () => void) => void): void;
}

export const nameFastifyRoute: (request: FastifyRequestLike) => void = guard('routes', (request) => {
  const template = request.routeOptions?.url;
  if (template !== undefined) contextOf.get(request.raw)?.request?.name(template);
});

function onRequest(request: FastifyRequestLike, _: unknown, done: () => void): void {
  nameFastifyRoute(request);
  done();
}

/** A hook, not the handler's channel: that is silent for a request that is refused, or left mid-upload. */
export function watchFastify(): void {
  subscribe(
    'fastify.initialization',
    guard('routes', (message) => (message as { fastify: FastifyLike }).fastify.addHook('onRequest', onRequest)),
  );
}
