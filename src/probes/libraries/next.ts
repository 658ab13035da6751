import type { Fuse } from '../../diagnostics/fuse';
import { templateReaders } from '../../routes/resolve';

const META = Symbol.for('NextInternalRequestMeta');

interface NextRequest {
  [META]?: { match?: { definition?: { pathname?: unknown } } };
}

export function install(fuse: Fuse): void {
  // Ahead of Express, whose catch-all route a custom server hands the request on from.
  templateReaders.unshift(
    fuse.guard((req: NextRequest) => {
      const template = req[META]?.match?.definition?.pathname;
      return template === undefined ? undefined : { name: String(template), exact: true };
    }),
  );
}
