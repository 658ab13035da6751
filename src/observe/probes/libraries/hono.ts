import { privateField } from '../../../base/private-field';
import type { Hooks } from '../../../kernel/call';
import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { storage } from '../../../runtime/context/context';
import { importAsApp, listensWith } from '../../../runtime/patching/es-modules';
import type { Method } from '../../../runtime/patching/patch';
import { dispatching } from '../../requests/handlers';

type Matches = [[[Method, { method: string; path: string }], unknown][]];

const FILE = 'router/smart-router/router.js';
const isWrapped = privateField<boolean>();

function nameRoute([matches]: Matches): void {
  const request = storage.getStore()?.request;
  if (request?.state !== 'open') return;
  for (const [entry] of matches)
    entry[0] = dispatching(entry[0], (c: { env?: { incoming?: object } }) => c.env?.incoming);
  // Middleware matches too, under the method ALL and mostly with a final wildcard.
  const routes = matches.map(([[, route]]) => route);
  const route = routes.find(({ method }) => method !== 'ALL') ?? routes.find(({ path }) => !path.endsWith('*'));
  if (route) request.name(route.path);
}

const match: Hooks = {
  after(router: object, _, matches: Matches) {
    nameRoute(matches);
    // The first match replaces the method, on the instance, with that of the router which won.
    if (isWrapped.get(router) || !Object.hasOwn(router, 'match')) return;
    isWrapped.set(router, true);
    probe.wrap(router, 'match', match);
  },
};

const router: Target = {
  package: 'hono',
  tested: [4],
  files: [`dist/cjs/${FILE}`],
  at: 'SmartRouter.prototype',
  methods: { match },
};

export const probe: Probe = defineProbe({
  name: 'hono',
  forScopes: true,
  targets: [router],
  onServer(server) {
    const isHonos = listensWith(server, /^[^{]{0,40}\(incoming, outgoing\)/);
    if (isHonos) importAsApp(`hono/dist/${FILE}`, (exports) => probe.adopt(router, exports));
  },
});
