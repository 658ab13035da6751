import type { IncomingMessage, ServerResponse } from 'node:http';
import { guard } from '../../../base/diagnostics/faults';
import { privateField } from '../../../base/private-field';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { type Context, storage } from '../../../runtime/context/context';
import { contextOf } from '../../../runtime/context/context-of';
import type { Method } from '../../../runtime/patching/patch';
import { ownSymbol } from '../../../runtime/patching/symbols';
import { silentListeners } from '../../requests/roles';

export interface FastifyRequestLike {
  raw: IncomingMessage;
  routeOptions?: { url?: string };
}

interface FastifyLike {
  routing?: object;
  addHook(
    name: 'onRequest',
    hook: (request: FastifyRequestLike, reply: { raw: ServerResponse }, done: () => void) => void,
  ): void;
}

type RouteContext = { handler: Method } & Record<string, unknown>;

const HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'];
/** On a route. Fastify builds `routeOptions` anew each time that it is read. */
const templateOf = privateField<{ url: string | undefined }>();
let contextKey: symbol | undefined;

function routeOf(request: FastifyRequestLike): RouteContext | undefined {
  const fields = request as unknown as Record<symbol, RouteContext | undefined>;
  if (!contextKey || !fields[contextKey]) contextKey = ownSymbol(request, 'fastify.context');
  return contextKey && fields[contextKey];
}

/** At a route's first request, once every plugin has had its say. Fastify has no hook that sees a handler's result. */
function dispatchRoute(route: RouteContext): void {
  const { dispatching } = require('../../requests/handlers') as typeof import('../../requests/handlers');
  const dispatched = (handler: Method): Method => dispatching(handler, ({ raw }: FastifyRequestLike) => raw);
  route.handler = dispatched(route.handler);
  for (const name of HOOKS) {
    const hooks = (route[name] ?? []) as Method[];
    for (const [index, hook] of hooks.entries())
      if (hook.name !== 'bound postcancel' || index > 0) hooks[index] = dispatched(hook);
  }
}

export const nameFastifyRoute: (request: FastifyRequestLike) => void = guard('fastify', (request) => {
  const template = request.routeOptions?.url;
  if (template !== undefined) contextOf.request(request.raw)?.request?.name(template);
});

export const probe: Probe = defineProbe({
  name: 'fastify',
  forScopes: true,
  early: true,
  // A hook, not the handler's channel: that is silent for a request that is refused, or left mid-upload.
  install: () =>
    probe.subscribe('fastify.initialization', ({ fastify }: { fastify: FastifyLike }) => {
      fastify.addHook('onRequest', postcancel);
      if (fastify.routing) silentListeners.add(fastify.routing);
    }),
});

const enterRoute = probe.guard((request: FastifyRequestLike, context: Context | undefined) => {
  const route = routeOf(request);
  let template = templateOf.get(route);
  if (!template) {
    template = { url: request.routeOptions?.url };
    if (route) templateOf.set(route, template);
    if (probe.gate.isOn && probe.finds('Fastify', route, ['handler'])) dispatchRoute(route!);
  }
  if (template.url !== undefined) context?.request?.name(template.url);
});

/** `inject` passes by the server. Its request has no client to lose, so it has a scope and is not reported. */
const beginInjected = probe.guard((req: IncomingMessage, res: ServerResponse) => {
  // Inside a request, it is a part of that one.
  const outer = storage.getStore()?.request;
  if (outer && outer.state !== 'completed') return undefined;
  const { requestContext } = require('../../requests/servers') as typeof import('../../requests/servers');
  const context = requestContext(req, res);
  context.request!.ignore();
  return context;
});

// Fastify shows a hook's name in `printRoutes`.
function postcancel(request: FastifyRequestLike, reply: { raw: ServerResponse }, done: () => void): void {
  const known = contextOf.request(request.raw);
  const injected = known ? undefined : beginInjected(request.raw, reply.raw);
  enterRoute(request, known ?? injected);
  if (injected) storage.run(injected, done);
  else done();
}
