import Module from 'node:module';
import { patch } from './patch';

interface LoadedModule {
  filename?: string | null;
  loaded?: boolean;
  exports: unknown;
}

interface FileHook {
  file: string | RegExp;
  // oxlint-disable-next-line typescript/no-explicit-any -- each hook states the shape that it expects
  apply(exports: any): unknown;
}

const cache = (Module as unknown as { _cache: Record<string, LoadedModule | undefined> })._cache;
const FOLDER = 'node_modules/';

const packageHooks = new Map<string, (() => void)[]>();
const fileHooks: FileHook[] = [];
let seenPackages: Set<string> | undefined;

/** Such as `pg/lib/client.js`, or '' for a file that is no dependency's. */
export function pathInPackages(file: string): string {
  const path = file.replaceAll('\\', '/');
  const at = path.lastIndexOf(FOLDER);
  return at < 0 ? '' : path.slice(at + FOLDER.length);
}

export const packageOf = (path: string): string => path.split('/', path.startsWith('@') ? 2 : 1).join('/');

function offer(loaded: LoadedModule, hook: FileHook): void {
  const replacement = hook.apply(loaded.exports);
  if (typeof replacement === 'function') loaded.exports = replacement;
}

function onLoaded(loaded: LoadedModule): void {
  const path = pathInPackages(loaded.filename ?? '');
  if (path === '') return;
  const earlierHooks = fileHooks.filter(({ file }) =>
    typeof file === 'string' ? file === path : path.endsWith('.node') && file.test(path),
  );
  const name = packageOf(path);
  seenPackages!.add(name);
  // A hook that is added in here finds this file in the cache.
  for (const found of packageHooks.get(name)?.splice(0) ?? []) found();
  for (const hook of earlierHooks) offer(loaded, hook);
}

function watchLoads(): Set<string> {
  if (seenPackages) return seenPackages;
  seenPackages = new Set(Object.keys(cache).map((file) => packageOf(pathInPackages(file))));
  patch(
    Module.prototype,
    'load',
    (load) =>
      function (...args) {
        const result: unknown = Reflect.apply(load, this, args);
        onLoaded(this);
        return result;
      },
  );
  return seenPackages;
}

/** Calls `found`, which must not throw, once: when a CommonJS file of any of these packages is, or has been, loaded. */
export function onPackage(names: string[], found: () => void): void {
  const seen = watchLoads();
  if (names.some((name) => seen.has(name))) return found();
  let called = false;
  const once = (): void => {
    if (!called) found();
    called = true;
  };
  for (const name of names) packageHooks.set(name, [...(packageHooks.get(name) ?? []), once]);
}

/**
 * Calls `apply`, which must not throw, with the exports of a dependency's CommonJS file such as `pg/lib/client.js`,
 * whether it is loaded already or later, by `require` or by `import`. No loader hook is involved. A function that it
 * returns replaces the exports.
 */
export function onLibrary<Exports>(file: string, apply: (exports: Exports) => unknown): void {
  const hook = { file, apply };
  const name = file.slice(file.lastIndexOf('/') + 1);
  fileHooks.push(hook);
  if (!watchLoads().has(packageOf(file))) return;
  for (const cached in cache) {
    const loaded = cached.endsWith(name) && pathInPackages(cached) === file ? cache[cached] : undefined;
    if (loaded?.loaded) offer(loaded, hook);
  }
}

/** The same for the native addons whose path in `node_modules` matches. */
export function onAddon<Exports>(file: RegExp, apply: (exports: Exports) => void): void {
  const hook = { file, apply };
  fileHooks.push(hook);
  watchLoads();
  for (const cached in cache)
    if (cached.endsWith('.node') && file.test(pathInPackages(cached))) offer(cache[cached]!, hook);
}
