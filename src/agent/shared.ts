import { EventEmitter } from 'node:events';
import type { BundledSdk } from '../base/sdk-packages';

/** What every copy of the package reaches the first copy's code by. Copies of other versions rely on these names. */
export interface Shared {
  preload(bundledSdk?: BundledSdk): void;
  api(): typeof import('./api');
}

const KEY = Symbol.for('postcancel');

const own: Shared = {
  preload: (bundledSdk) => (require('./preload') as typeof import('./preload')).preload(bundledSdk),
  api: () => require('./api') as typeof import('./api'),
};

/**
 * Jest runs each test file with globals and a `require` of its own, and tears them down afterwards. The agent patches
 * what the whole process shares and outlives the file, so it is loaded by Node itself, outside that sandbox.
 */
function outsideSandbox(): Shared | undefined {
  const inSandbox = !(EventEmitter.prototype instanceof Object);
  if (!inSandbox || typeof __filename !== 'string' || !/agent[\\/]shared\.js$/.test(__filename)) return undefined;
  const realProcess = (require('node:vm') as typeof import('node:vm')).runInThisContext('process') as typeof process;
  const realRequire = realProcess.getBuiltinModule?.('node:module').createRequire(__filename);
  return (realRequire?.(__filename) as typeof import('./shared') | undefined)?.shared();
}

/** However often, and from wherever, the package is loaded, there is one agent. */
export function shared(): Shared {
  if (!(KEY in globalThis))
    Object.defineProperty(globalThis, KEY, { value: outsideSandbox() ?? own, configurable: true });
  return (globalThis as unknown as Record<typeof KEY, Shared>)[KEY];
}
