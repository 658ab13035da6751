/** Fake timers that were installed before the agent keep the real function on their clock. */
function real<Name extends 'setTimeout' | 'clearTimeout' | 'setImmediate' | 'Date'>(
  name: Name,
): (typeof globalThis)[Name] {
  const current = globalThis[name];
  const { clock } = current as { clock?: Record<string, (typeof globalThis)[Name] | undefined> };
  return clock?.[`_${name}`] ?? current;
}

// Taken before the agent patches them, and before the host can replace them.
export const realSetTimeout: typeof setTimeout = real('setTimeout');
export const realClearTimeout: typeof clearTimeout = real('clearTimeout');
export const realSetImmediate: typeof setImmediate = real('setImmediate');
export const realDateNow: () => number = real('Date').now;
