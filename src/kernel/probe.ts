import { join } from 'node:path';
import { Breaker } from '../base/diagnostics/breaker';
import { existsSync, subscribe } from '../base/natives';
import { onEmitterClass } from '../runtime/patching/emitters';
import { type Reserved, takeOver } from '../runtime/patching/globals';
import { onAddon, onBuiltin, onPackageFile } from '../runtime/patching/libraries';
import { holderOf, intercept, lookAlike, type Method, patch, patchGetter } from '../runtime/patching/patch';
import { type Admission, type Before, followAnswer, type Hook, hookCalls, type Plan, wrapperOf } from './call';
import { LibraryCopy } from './copy';
import type { Declaration, Target } from './declaration';
import { missingFields, missingMembers, namesIn, valueAt } from './shape';

/** Checks a target's fields on the first instance that it is given. */
function admissionOf(copy: LibraryCopy, { fields }: Target): Admission {
  let unchecked = fields;
  return {
    admits(self) {
      if (unchecked) copy.checkFit(missingFields(self, unchecked));
      unchecked = undefined;
      return copy.fits;
    },
  };
}

/** All that a probe can do to the host goes through here, and so through its breaker. */
export class Probe extends Breaker {
  readonly #copies = new Map<string, LibraryCopy>();
  /** By the hooks, which several targets may share. */
  readonly #adopted = new Map<object, WeakSet<object>>();

  /** The class whose instance `finds` has checked last, so that a call on a hot path costs nothing. */
  #lastFound: unknown;

  constructor(readonly declared: Declaration) {
    super(declared.name);
  }

  readonly start: () => void = this.whileOn(() => {
    if (this.declared.isWanted?.() === false) return;
    this.declared.install?.();
    for (const target of this.declared.targets ?? []) this.#lookFor(target);
  });

  /** Wraps a target that has been found, once, if it has what was declared. Gives what is to replace the exports. */
  readonly adopt: (target: Target, exports: unknown, copy?: LibraryCopy) => Method | undefined = this.whileOn(
    (target: Target, exports: unknown, found?: LibraryCopy) => {
      const holder = valueAt(exports, target.at) as object;
      const hooks = target.methods ?? target;
      const adopted = this.#adopted.get(hooks) ?? new WeakSet();
      if (adopted.has(holder) || (holder && target.isHere?.(holder) === false)) return undefined;
      const copy = found ?? this.#copyOf(target.package ?? target.className ?? 'Node', target);
      if (!copy.checkFit(missingMembers(holder, target))) return undefined;
      this.#adopted.set(hooks, adopted.add(holder));
      const admission = admissionOf(copy, target);
      for (const [key, hook] of Object.entries(target.methods ?? {}))
        for (const name of namesIn(key)) this.wrap(holder, name, hook, admission);
      for (const [name, hook] of Object.entries(target.getters ?? {}))
        patchGetter(holder, name, (get) => wrapperOf(hookCalls(this, hook, admission), get));
      return target.call && lookAlike(holder as Method, wrapperOf(hookCalls(this, target.call), holder as Method));
    },
  );

  /** Wraps a method. Does nothing if there is none. */
  wrap(holder: object, key: PropertyKey, hook: Hook, admission?: Admission): void {
    patch(holder, key, (original) => wrapperOf(hookCalls(this, hook, admission), original));
  }

  /** For a method of two arguments that is too hot for that. Instances of a class pass by, in code that V8 can inline. */
  wrapUnless(Skipped: Function, holder: object, key: string, hook: Hook): void {
    const hooked = hookCalls(this, hook);
    patch(
      holder,
      key,
      (original) =>
        function entry(this: unknown, first: unknown, second: unknown) {
          return this instanceof Skipped
            ? original.call(this, first, second)
            : hooked(original, this, [first, second], entry);
        },
    );
  }

  /** The same for a method that a socket inherits. A client's connection to this service passes by. */
  wrapOutbound(holder: object, key: 'write' | 'push', hook: Hook): void {
    const [hooked, inner] = [hookCalls(this, hook), holderOf(holder, key)];
    // Written out for each, so that V8 specialises them.
    const wrappers: Record<typeof key, Method> = {
      write() {
        if (this.server) return Reflect.apply(inner.write, this, arguments);
        return hooked(inner.write, this, [...arguments], wrappers.write);
      },
      push() {
        if (this.server) return Reflect.apply(inner.push, this, arguments);
        return hooked(inner.push, this, [...arguments], wrappers.push);
      },
    };
    patch(holder, key, () => wrappers[key]);
  }

  /** A stand-in for a callback that only Node will see. Its hook runs even when the probe is off. */
  wrapCallback(callback: Method, before: Before): Method {
    return wrapperOf(hookCalls(this, { before, evenWhenOff: true }), callback);
  }

  /** Wraps one of the globals that the probe reserves. */
  takeOver(name: Reserved, hook: Hook): void {
    takeOver(name, hookCalls(this, hook));
  }

  /** Sees each call of one object's method, even when the probe is off. It is cheap enough for each request's objects. */
  tap<Self extends object>(target: Self, key: string, before: (self: Self, args: unknown[]) => unknown): void {
    intercept(target, key, this.guard(before));
  }

  /** Listens to a diagnostics channel, even when the probe is off. */
  subscribe<Message>(channel: string, listener: (message: Message) => unknown): void {
    subscribe(channel, this.guard(listener) as (message: unknown) => void);
  }

  /** For a call that answers by a promise other than its result. Hand the new one on in its place. */
  follow<Value>(promise: PromiseLike<Value>, plan: Plan): PromiseLike<Value> {
    return followAnswer(this, plan, promise);
  }

  /** For an object that no target leads to. False, and reported once, if one of its kind has lacked these fields. */
  finds(library: string, instance: unknown, fields: string[]): boolean {
    const copy = this.#copyOf(library, { package: library });
    const madeBy = (instance as object | undefined)?.constructor;
    if (madeBy && madeBy === this.#lastFound) return copy.fits;
    if (madeBy !== Object) this.#lastFound = madeBy;
    return copy.checkFit(missingFields(instance, fields));
  }

  #copyOf(key: string, target: Target, folder?: string): LibraryCopy {
    if (!this.#copies.has(key)) this.#copies.set(key, new LibraryCopy(this.declared, target, folder));
    return this.#copies.get(key)!;
  }

  #lookFor(target: Target): void {
    const found = (exports: unknown): unknown => this.adopt(target, exports);
    if (target.className) onEmitterClass(target.className, found);
    if (target.addon) onAddon(target.addon, found);
    if (target.builtin) onBuiltin(target.builtin, found);
    const { files, mayBeAbsent } = target;
    if (!files) return;
    const searched = new Set<string>();
    const loaded = this.whileOn((folder: string, file: string, exports: unknown) => {
      const copy = this.#copyOf(folder, target, folder);
      // A file that has moved would never be loaded, and so never be missed.
      if (!searched.has(folder) && !mayBeAbsent && !files.some((one) => existsSync(join(folder, one))))
        copy.checkFit([files[0]!]);
      searched.add(folder);
      return files.includes(file) ? this.adopt(target, exports, copy) : undefined;
    });
    onPackageFile(target.package!, loaded);
  }
}

/** A probe's file exports the result as `probe`, and the build lists it. */
export const defineProbe = (declared: Declaration): Probe => new Probe(declared);
