import type { BundledSdk } from '../sdk-packages';

export const state = {
  /** `postcancel/register` was loaded, whether or not the agent is enabled. */
  registered: false,
  /** It was loaded, is enabled, and this is the main thread. */
  preloaded: false,
  /** The probes and reporters are loaded. */
  active: false,
  /** The scope API has been loaded. */
  usesApi: false,
  bundledSdk: undefined as BundledSdk | undefined,
};
