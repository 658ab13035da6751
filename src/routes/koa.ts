import { guard } from '../core/faults';
import { onLibrary } from '../core/libraries';
import { patch } from '../core/patch';
import { namedRoute } from './named';

const link = guard('routes', (ctx: { req: object; _matchedRoute?: unknown }) => {
  namedRoute.set(ctx.req, () => ctx._matchedRoute);
});

export function watchKoa(): void {
  onLibrary(
    'koa/lib/application.js',
    guard('routes', (Koa: { prototype: object }) => {
      patch(
        Koa.prototype,
        'handleRequest',
        (handleRequest) =>
          function (...args) {
            link(args[0]);
            return Reflect.apply(handleRequest, this, args);
          },
      );
    }),
  );
}
