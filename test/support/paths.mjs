import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/[\\/]$/, '');
export const LIBRARIES = join(ROOT, 'test/libraries');
/** That tier must pass without the libraries, so it cannot reach them even where they are installed. */
export const IS_FAST_TIER = process.env.TEST_TIER === 'fast';
/** Services are written here, from where the package, its development dependencies and the libraries all resolve. */
export const HOSTS = join(IS_FAST_TIER ? join(ROOT, 'test') : LIBRARIES, '.hosts');
/** The Node that services run on. */
export const NODE = process.env.TEST_NODE ?? process.execPath;

export const built = (file) => createRequire(import.meta.url)(join(ROOT, 'dist', file));
export const library = createRequire(join(IS_FAST_TIER ? ROOT : LIBRARIES, 'package.json'));
