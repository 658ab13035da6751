interface Followers {
  callbacks: Set<() => void>;
  notify(): void;
}

const followersOf = new WeakMap<AbortSignal, Followers>();

/**
 * Calls back when a signal aborts, and returns the way to stop waiting. All scopes share one listener on it, and the
 * last to leave removes that. `AbortSignal.any` would leak on a signal that lives as long as the process.
 */
export function followSignal(signal: AbortSignal, callback: () => void): () => void {
  let followers = followersOf.get(signal);
  if (!followers) {
    const callbacks = new Set<() => void>();
    followersOf.set(signal, (followers = { callbacks, notify: () => callbacks.forEach((waiting) => waiting()) }));
  }
  const { callbacks, notify } = followers;
  if (callbacks.size === 0) signal.addEventListener('abort', notify);
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', notify);
  };
}
