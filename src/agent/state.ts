export const state = {
  /** `postcancel/register` was loaded, is enabled, and this is the main thread. */
  preloaded: false,
  /** The probes and reporters are loaded. */
  active: false,
  /** The scope API has been loaded. */
  usesApi: false,
};
