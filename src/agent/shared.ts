/** What every copy of the package reaches the first copy's code by. Copies of other versions rely on these names. */
interface Shared {
  preload(): void;
  api(): typeof import('./api');
}

const KEY = Symbol.for('postcancel');

const own: Shared = {
  preload: () => (require('./preload') as typeof import('./preload')).preload(),
  api: () => require('./api') as typeof import('./api'),
};

/** However often, and from wherever, the package is loaded, there is one agent. */
export function shared(): Shared {
  if (!(KEY in globalThis)) Object.defineProperty(globalThis, KEY, { value: own, configurable: true });
  return (globalThis as unknown as Record<typeof KEY, Shared>)[KEY];
}
