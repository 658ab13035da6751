import { applyIn, type Context } from '../context/context';

// oxlint-disable-next-line typescript/no-explicit-any -- a wrapper passes on whatever the host gave it
export type Method<Self = any> = (this: Self, ...args: any[]) => any;
type Arguments = Parameters<Method>;

/** Makes a wrapper look the same from outside: name, length, and properties such as `util.promisify.custom`. */
export function lookAlike<Wrapper extends Method>(original: Method, wrapper: Wrapper): Wrapper {
  for (const name of Reflect.ownKeys(original)) {
    // `__wrapped` and its kin mark another agent's wrapper. On ours they would let that agent remove both.
    if (typeof name === 'string' && /^(prototype|arguments|caller|__\w+)$/.test(name)) continue;
    Reflect.defineProperty(wrapper, name, Object.getOwnPropertyDescriptor(original, name)!);
  }
  // Libraries tell an async function by one or the other.
  Reflect.setPrototypeOf(wrapper, Object.getPrototypeOf(original) as object);
  return wrapper;
}

/** Replaces a method with one that looks the same from outside. Does nothing if there is no such method. */
export function patch<Self extends object>(
  target: Self,
  key: PropertyKey,
  wrap: (original: Method) => Method<Self>,
): void {
  const current = (target as Record<PropertyKey, unknown>)[key];
  if (typeof current !== 'function') return;
  const own = Object.getOwnPropertyDescriptor(target, key);
  const parent = Object.getPrototypeOf(target) as Record<PropertyKey, Method>;

  // An inherited method is looked up at each call, so that a later patch further up the chain still applies.
  const original: Method = own
    ? (current as Method)
    : function (this: unknown) {
        return Reflect.apply(parent[key]!, this, arguments);
      };
  const wrapper = lookAlike(current as Method, wrap(original));
  const enumerable = own?.enumerable ?? false;
  Object.defineProperty(target, key, { value: wrapper, writable: true, configurable: true, enumerable });
}

export function patchGetter(target: object, key: string, wrap: (original: Method) => Method): void {
  const own = Object.getOwnPropertyDescriptor(target, key);
  if (own?.get) Object.defineProperty(target, key, { ...own, get: wrap(own.get) });
}

/** Where to find a method as it was before a patch. Cheaper than `patch`'s `original`, for code that every request runs. */
export function holderOf<Key extends string>(target: object, key: Key): Record<Key, Method> {
  const holder: unknown = Object.hasOwn(target, key)
    ? { [key]: Reflect.get(target, key) }
    : Object.getPrototypeOf(target);
  return holder as Record<Key, Method>;
}

/** Calls `before`, which must not throw, ahead of each call of a method. */
export function patchBefore<Self extends object>(
  target: Self,
  key: PropertyKey,
  before: (self: Self, args: Arguments) => void,
): void {
  patch(
    target,
    key,
    (original) =>
      function (...args) {
        before(this, args);
        return Reflect.apply(original, this, args);
      },
  );
}

/** Runs each call of a method in the context that `choose`, which must not throw, gives for it, if it gives one. */
export function patchContext<Self extends object>(
  target: Self,
  key: PropertyKey,
  choose: (self: Self, args: Arguments) => Context | undefined,
): void {
  patch(
    target,
    key,
    (original) =>
      function (...args) {
        const context = choose(this, args);
        return context ? applyIn(context, original, this, args) : Reflect.apply(original, this, args);
      },
  );
}

/**
 * Calls `before` ahead of each call of one object's method. Much cheaper to set up than `patch`, so it suits objects
 * that are made for each request. `before` must not throw.
 */
export function intercept<Self extends object>(
  target: Self,
  key: string,
  before: (self: Self, args: unknown[]) => void,
): void {
  const original = (target as Record<string, unknown>)[key];
  if (typeof original !== 'function') return;
  function value(this: Self | undefined, ...args: unknown[]): unknown {
    before(target, args);
    return Reflect.apply(original as Method, this, args);
  }
  if (Object.hasOwn(target, key)) (target as Record<string, unknown>)[key] = value;
  else Object.defineProperty(target, key, { value, writable: true, configurable: true });
}
