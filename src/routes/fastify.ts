import { subscribe } from 'node:diagnostics_channel';
import { guard } from '../core/faults';
import { namedRoute } from './named';

export interface FastifyRequestLike {
  raw: object;
  routeOptions?: { url?: string };
}

interface FastifyLike {
  addHook(name: 'onRequest', hook: (request: FastifyRequestLike, reply: unknown, done: () => void) => void): void;
}

export const nameFastifyRoute: (request: FastifyRequestLike) => void = guard('routes', (request) => {
  namedRoute.set(request.raw, request.routeOptions?.url);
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
