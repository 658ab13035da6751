import { guard } from '../core/faults';
import { onLibrary } from '../core/libraries';
import { patchBefore } from '../core/patch';
import { type Slot, slot } from '../core/slot';

/** On a Node request. Koa's router writes the template to the context, to which nothing else leads. */
export const koaContext: Slot<{ _matchedRoute?: unknown }> = slot();

const link = guard('routes', (ctx: { req: object; _matchedRoute?: unknown }) => {
  koaContext.set(ctx.req, ctx);
});

export function watchKoa(): void {
  onLibrary(
    'koa/lib/application.js',
    guard('routes', (Koa: { prototype: object }) => {
      patchBefore(Koa.prototype, 'handleRequest', (_, args) => link(args[0]));
    }),
  );
}
