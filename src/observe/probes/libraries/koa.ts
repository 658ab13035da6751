import { privateField } from '../../../base/private-field';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Method } from '../../../runtime/patching/patch';
import { dispatching } from '../../requests/handlers';
import { addTemplateReader, type TemplateReader } from '../../routes/resolve';
import { readableRegExp } from '../../routes/templates';

interface KoaContext {
  req: object;
  _matchedRoute?: unknown;
}

type Middleware = Method & { router?: { stack?: { stack: Middleware[] }[] } };
type Koa = { middleware: Middleware[] };

/** On a Node request. Koa's router writes the template to the context, to which nothing else leads. */
const koaContext = privateField<KoaContext>();

const dispatchedLength = privateField<number>();

/** In place, since Koa and its router compose these very arrays. */
function dispatchAll(stack: Middleware[]): void {
  for (const [index, middleware] of stack.entries()) {
    for (const layer of middleware.router?.stack ?? []) dispatchAll(layer.stack);
    stack[index] = dispatching(middleware, ({ req }: KoaContext) => req);
  }
}

function templateOf(req: object): ReturnType<TemplateReader> {
  const template = koaContext.get(req)?._matchedRoute;
  return template === undefined
    ? undefined
    : { name: (template instanceof RegExp && readableRegExp(template)) || String(template), exact: true };
}

function handleRequest(app: Koa, [ctx]: KoaContext[]): void {
  koaContext.set(ctx!.req, ctx);
  if (dispatchedLength.get(app) !== app.middleware.length) dispatchAll(app.middleware);
  dispatchedLength.set(app, app.middleware.length);
}

export const probe: Probe = defineProbe({
  name: 'koa',
  forScopes: true,
  install: () => addTemplateReader(probe.guard(templateOf), 'first'),
  targets: [
    {
      package: 'koa',
      tested: [3],
      files: ['lib/application.js'],
      at: 'prototype',
      fields: ['middleware'],
      methods: { handleRequest },
    },
  ],
});
