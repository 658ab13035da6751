import Module from 'node:module';
import { patch } from './patch';

interface Hook {
  file: RegExp;
  // oxlint-disable-next-line typescript/no-explicit-any -- each hook states the shape that it expects
  apply(exports: any): void;
}

interface LoadedModule {
  filename?: string | null;
  loaded?: boolean;
  exports: unknown;
}

const hooks: Hook[] = [];
const cache = (Module as unknown as { _cache: Record<string, LoadedModule | undefined> })._cache;

function offer(loaded: LoadedModule | undefined, to: Hook[]): void {
  if (!loaded?.loaded || !loaded.filename) return;
  for (const hook of to) if (hook.file.test(loaded.filename)) hook.apply(loaded.exports);
}

/**
 * Calls `apply`, which must not throw, with the exports of a dependency's CommonJS file such as `pg/lib/client.js`,
 * whether it is loaded already or later, by `require` or by `import`. No loader hook is involved.
 */
export function onLibrary<Exports>(path: string, apply: (exports: Exports) => void): void {
  const pattern = `/node_modules/${path}$`.replaceAll('.', '\\.').replaceAll('/', '[\\\\/]');
  const hook = { file: new RegExp(pattern), apply };
  for (const file in cache) if (hook.file.test(file)) offer(cache[file], [hook]);
  if (hooks.push(hook) > 1) return;
  patch(
    Module.prototype,
    'load',
    (load) =>
      function (...args) {
        const result: unknown = Reflect.apply(load, this, args);
        offer(this, hooks);
        return result;
      },
  );
}
