/** A reference to one of the host's objects. It starts strong, which costs a healthy request nothing, and can be made weak. */
export class LooseRef<Target extends object> {
  #strong: Target | undefined;
  #weak: WeakRef<Target> | undefined;

  constructor(target: Target) {
    this.#strong = target;
  }

  /** Undefined once the target has been collected. */
  get(): Target | undefined {
    return this.#strong ?? this.#weak?.deref();
  }

  loosen(): void {
    if (this.#strong) this.#weak ??= new WeakRef(this.#strong);
    this.#strong = undefined;
  }

  tighten(): void {
    this.#strong = this.get();
  }
}
