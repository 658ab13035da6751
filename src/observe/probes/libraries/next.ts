import { now } from '../../../base/time/now';
import type { Hook } from '../../../kernel/call';
import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { Context, OUTLIVING, storage } from '../../../runtime/context/context';
import { addTemplateReader, type TemplateReader } from '../../routes/resolve';
import { hasPromisedWork } from '../../tasks/promised';

const SAME_STEP_MS = 5;
const META = Symbol.for('NextInternalRequestMeta');

function templateOf(req: { [META]?: { match?: { definition?: { pathname?: unknown } } } }): ReturnType<TemplateReader> {
  const template = req[META]?.match?.definition?.pathname;
  return template === undefined ? undefined : { name: String(template), exact: true };
}

function afterCallback(): Context | undefined {
  const request = storage.getStore()?.request;
  return request && new Context(request, 'kept', undefined, OUTLIVING);
}

/** The promise's first call has only just begun. Its later ones cannot be told from the request's own. */
function afterPromise(_: unknown, [task]: unknown[]): void {
  const request = storage.getStore()?.request;
  if (!request || typeof task === 'function') return;
  hasPromisedWork.set(request, true);
  if (request.latest?.isOpen && now() - request.latest.startedAt < SAME_STEP_MS) request.latest.keptByScope = true;
}

function watchAfter(_: unknown, [store]: unknown[]): void {
  const { afterContext } = (store ?? {}) as { afterContext?: object };
  if (afterContext && !Object.hasOwn(afterContext, 'after')) probe.tap(afterContext, 'after', afterPromise);
}

/** Next.js shares its stores between its bundles through these files, which are never bundled. */
const storeIn = (file: string, at: string, run: Hook): Target => ({
  package: 'next',
  tested: [16],
  files: [`dist/server/app-render/${file}-async-storage.external.js`],
  mayBeAbsent: true,
  at,
  methods: { run },
});

export const probe: Probe = defineProbe({
  name: 'next',
  targets: [
    storeIn('after-task', 'afterTaskAsyncStorage', afterCallback),
    storeIn('work', 'workAsyncStorage', watchAfter),
  ],
  // Ahead of Express, whose catch-all route a custom server hands the request on from.
  install: () => addTemplateReader(probe.guard(templateOf), 'first'),
});
