import type { Server } from 'node:net';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import { importAsApp, listensWith } from '../../../runtime/patching/es-modules';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore } from '../../../runtime/patching/patch';
import { addTemplateReader, isCatchAll, type TemplateReader } from '../../routes/resolve';

interface H3Event {
  context?: { matchedRoute?: { path?: string; route?: string } };
  /** Version 1. */
  node?: { req?: object };
  /** Version 2. */
  runtime?: { node?: { req?: object } };
}

type H3 = Record<'H3Event' | 'H3', { prototype: object } | undefined>;

const eventOf = privateField<H3Event>();
const patched = new WeakSet<object>();

function templateOf(req: object): ReturnType<TemplateReader> {
  const matched = eventOf.get(req)?.context?.matchedRoute;
  const name = matched?.route ?? matched?.path;
  return name === undefined || isCatchAll(name) ? undefined : { name, exact: true };
}

function patchH3({ H3Event: Event, H3: App }: H3, breaker: Breaker): void {
  if (!Event || patched.has(Event)) return;
  patched.add(Event);
  const link = breaker.whileOn((event: H3Event) => {
    const req = App ? event.runtime?.node?.req : event.node?.req;
    if (req) eventOf.set(req, event);
  });
  if (App) return patchBefore(App.prototype, '~findRoute', (_, args) => link(args[0]));
  // Version 1 has no method that every request passes, but its router reads this first.
  const method = Object.getOwnPropertyDescriptor(Event.prototype, 'method');
  if (!method?.get) return;
  Object.defineProperty(Event.prototype, 'method', {
    ...method,
    get(this: H3Event) {
      link(this);
      return method.get!.call(this) as unknown;
    },
  });
}

export function onServer(server: Server, breaker: Breaker): void {
  const file = listensWith(server, /createEvent\(req, res\)/)
    ? 'index.mjs'
    : listensWith(server, /^[^{]{0,40}\(nodeReq, nodeRes\)/) && '_entries/node.mjs';
  if (file) importAsApp(`h3/dist/${file}`, breaker, (h3: H3) => patchH3(h3, breaker));
}

export function install(breaker: Breaker): void {
  addTemplateReader(breaker.guard(templateOf));
  onLibrary(
    'h3/dist/index.cjs',
    breaker.guard((h3: H3) => patchH3(h3, breaker)),
  );
}
