import { defineProbe, type Probe } from '../../../kernel/probe';
import { addTemplateReader, type TemplateReader } from '../../routes/resolve';

const META = Symbol.for('NextInternalRequestMeta');

function templateOf(req: { [META]?: { match?: { definition?: { pathname?: unknown } } } }): ReturnType<TemplateReader> {
  const template = req[META]?.match?.definition?.pathname;
  return template === undefined ? undefined : { name: String(template), exact: true };
}

export const probe: Probe = defineProbe({
  name: 'next',
  // Ahead of Express, whose catch-all route a custom server hands the request on from.
  install: () => addTemplateReader(probe.guard(templateOf), 'first'),
});
