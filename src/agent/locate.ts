import type { Shared } from './shared';

/**
 * The preloaded agent, or else this copy's. This file loads nothing until it must, so that under the preload a bundle of
 * any format runs none of its own copy.
 */
export const locate = (): Shared =>
  (globalThis as { [key: symbol]: Shared | undefined })[Symbol.for('postcancel')] ??
  (require('./shared') as typeof import('./shared')).shared();
