import Module from 'node:module';
import { patch } from './patch';

interface LoadedModule {
  filename?: string | null;
  loaded?: boolean;
  exports: unknown;
}

/** `file` is the path inside the package's folder. A function that it returns replaces the exports. It must not throw. */
type FileHook = (folder: string, file: string, exports: unknown) => unknown;

const cache = (Module as unknown as { _cache: Record<string, LoadedModule | undefined> })._cache;
const FOLDER = 'node_modules/';

const packageHooks = new Map<string, (() => void)[]>();
const fileHooks = new Map<string, FileHook[]>();
const addonHooks: ((loaded: LoadedModule) => void)[] = [];
let seenPackages: Set<string> | undefined;

/** Such as `pg/lib/client.js`, or '' for a file that is no dependency's. */
export function pathInPackages(file: string): string {
  const path = file.replaceAll('\\', '/');
  const at = path.lastIndexOf(FOLDER);
  return at < 0 ? '' : path.slice(at + FOLDER.length);
}

export const packageOf = (path: string): string => path.split('/', path.startsWith('@') ? 2 : 1).join('/');

function offer(loaded: LoadedModule, name: string, hook: FileHook): void {
  const file = pathInPackages(loaded.filename!).slice(name.length + 1);
  const replacement = hook(loaded.filename!.slice(0, -file.length - 1), file, loaded.exports);
  if (typeof replacement === 'function') loaded.exports = replacement;
}

function onLoaded(loaded: LoadedModule): void {
  const name = packageOf(pathInPackages(loaded.filename ?? ''));
  if (name === '') return;
  const earlierHooks = fileHooks.get(name) ?? [];
  const earlierAddonHooks = loaded.filename!.endsWith('.node') ? [...addonHooks] : [];
  seenPackages!.add(name);
  // A hook that is added in here finds this file in the cache.
  for (const found of packageHooks.get(name)?.splice(0) ?? []) found();
  for (const hook of earlierHooks) offer(loaded, name, hook);
  for (const hook of earlierAddonHooks) hook(loaded);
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

/** Calls the hook for each CommonJS file of a package, loaded already or later, by `require` or by `import`. */
export function onPackageFile(name: string, hook: FileHook): void {
  fileHooks.set(name, [...(fileHooks.get(name) ?? []), hook]);
  if (!watchLoads().has(name)) return;
  const lastPart = name.slice(name.indexOf('/') + 1);
  for (const cached in cache) {
    const loaded = cached.includes(lastPart) && packageOf(pathInPackages(cached)) === name ? cache[cached] : undefined;
    if (loaded?.loaded && loaded.filename) offer(loaded, name, hook);
  }
}

const builtinHooks: [entry: string, apply: () => void][] = [];
let builtinsSeen = 0;

/** The same for one of Node's own modules that is not to be loaded for nothing, because that prints a warning. */
export function onBuiltin<Exports>(name: string, apply: (exports: Exports) => void): void {
  builtinHooks.push([`NativeModule ${name}`, () => apply(process.getBuiltinModule(`node:${name}`) as Exports)]);
  builtinsSeen = 0;
  lookForBuiltins();
}

/** No hook sees Node's own modules load, so this must be asked. True if it has only now found one. */
export function lookForBuiltins(): boolean {
  const { moduleLoadList: loaded = [] } = process as { moduleLoadList?: string[] };
  if (loaded.length === builtinsSeen) return false;
  const found = builtinHooks.filter(([entry]) => loaded.includes(entry, builtinsSeen));
  builtinsSeen = loaded.length;
  for (const [, apply] of found) apply();
  return found.length > 0;
}

/** The same for the native addons whose path in `node_modules` matches. */
export function onAddon(file: RegExp, apply: (exports: unknown) => void): void {
  const hook = ({ filename, exports }: LoadedModule): void =>
    void (file.test(pathInPackages(filename ?? '')) && apply(exports));
  addonHooks.push(hook);
  watchLoads();
  for (const cached in cache) if (cached.endsWith('.node') && cache[cached]) hook(cache[cached]);
}
