import { privateField } from '../../../base/private-field';
import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { importAsApp, listensWith } from '../../../runtime/patching/es-modules';
import { addTemplateReader, isCatchAll, type TemplateReader } from '../../routes/resolve';

interface H3Event {
  context?: { matchedRoute?: { path?: string; route?: string } };
}

const eventOf = privateField<H3Event>();
const link = (req: object | undefined, event: H3Event): void => req && eventOf.set(req, event);

function templateOf(req: object): ReturnType<TemplateReader> {
  const matched = eventOf.get(req)?.context?.matchedRoute;
  const name = matched?.route ?? matched?.path;
  return name === undefined || isCatchAll(name) ? undefined : { name, exact: true };
}

const version1: Target = {
  package: 'h3',
  tested: [1, 2],
  files: ['dist/index.cjs'],
  mayBeAbsent: true,
  at: 'H3Event.prototype',
  // Version 1 has no method that every request passes, but its router reads this first.
  getters: { method: (event) => link(event.node?.req, event) },
};

const version2: Target = {
  package: 'h3',
  tested: [2],
  at: 'H3.prototype',
  methods: { '~findRoute': (_, [event]) => link(event.runtime?.node?.req, event) },
};

export const probe: Probe = defineProbe({
  name: 'h3',
  targets: [version1, version2],
  install: () => addTemplateReader(probe.guard(templateOf)),
  onServer(server) {
    if (listensWith(server, /createEvent\(req, res\)/))
      importAsApp('h3/dist/index.mjs', (exports) => probe.adopt(version1, exports));
    else if (listensWith(server, /^[^{]{0,40}\(nodeReq, nodeRes\)/))
      importAsApp('h3/dist/_entries/node.mjs', (exports) => probe.adopt(version2, exports));
  },
});
