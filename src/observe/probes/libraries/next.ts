import type { Breaker } from '../../../base/diagnostics/breaker';
import { addTemplateReader } from '../../routes/resolve';

const META = Symbol.for('NextInternalRequestMeta');

interface NextRequest {
  [META]?: { match?: { definition?: { pathname?: unknown } } };
}

export function install(breaker: Breaker): void {
  // Ahead of Express, whose catch-all route a custom server hands the request on from.
  addTemplateReader(
    breaker.guard((req: NextRequest) => {
      const template = req[META]?.match?.definition?.pathname;
      return template === undefined ? undefined : { name: String(template), exact: true };
    }),
    'first',
  );
}
