import type { FastifyPluginCallback, FastifyReply, FastifyRequest } from 'fastify';
import { locate } from './agent/locate';
import { privateField } from './base/private-field';
import type { ExecutionScope } from './scope/scope';

declare module 'fastify' {
  interface FastifyRequest {
    /** The request's scope. Its signal aborts when the client leaves. */
    readonly scope: ExecutionScope;
  }
}

const api = locate().api();
const replyTo = privateField<FastifyReply>();

/**
 * Adds `request.scope`, and logs the error of a cancelled request as a 499. It works with or without the preload.
 *
 * @example
 * await app.register(fastifyScope);
 * app.post('/chat', (request) => request.scope.spawn('llm', (signal) => complete(request.body, signal)));
 */
export const fastifyScope: FastifyPluginCallback = (app, _options, done) => {
  if (app.hasRequestDecorator('scope')) return done();
  app.decorateRequest('scope', {
    getter(this: FastifyRequest) {
      return api.scopeOfRequest(this.raw, replyTo.get(this)!.raw);
    },
  });
  app.addHook('onRequest', function postcancel(request, reply, next) {
    replyTo.set(request, reply);
    api.enterRequest(request.raw, reply.raw, () => {
      api.nameFastifyRoute(request);
      next();
    });
  });
  app.addHook('onError', function postcancel(request, reply, error, next) {
    if (api.isRequestCancel(request.raw, error)) {
      // Error handlers go by one or the other.
      Reflect.defineProperty(error, 'statusCode', { value: 499, writable: true, configurable: true });
      reply.code(499);
    }
    next();
  });
  done();
};

// What fastify-plugin would set, so that the hooks apply to the whole app.
Object.assign(fastifyScope, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'postcancel',
});
