import { slot } from '../../context/slot';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { patchBefore } from '../../patching/patch';
import { type TemplateReader, templateReaders } from '../../routes/resolve';

interface KoaContext {
  req: object;
  _matchedRoute?: unknown;
}

/** On a Node request. Koa's router writes the template to the context, to which nothing else leads. */
const koaContext = slot<KoaContext>();

function templateOf(req: object): ReturnType<TemplateReader> {
  const template = koaContext.get(req)?._matchedRoute;
  return template === undefined ? undefined : { name: String(template), exact: true };
}

export function install(fuse: Fuse): void {
  const link = fuse.guard((ctx: KoaContext) => koaContext.set(ctx.req, ctx));
  templateReaders.unshift(fuse.guard(templateOf));
  onLibrary(
    'koa/lib/application.js',
    fuse.guard((Koa: { prototype: object }) => patchBefore(Koa.prototype, 'handleRequest', (_, args) => link(args[0]))),
  );
}
