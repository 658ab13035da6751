/** A request or a task. Each concern keeps its own facts about one in a slot, which the ledger never reads. */
export interface Slotted {
  slots?: unknown[] | undefined;
}

export interface Slot<Value> {
  get(holder: Slotted | undefined): Value | undefined;
  set(holder: Slotted, value: Value | undefined): void;
}

class IndexedSlot<Value> implements Slot<Value> {
  static #count = 0;
  readonly #index = IndexedSlot.#count++;

  get(holder: Slotted | undefined): Value | undefined {
    return holder?.slots?.[this.#index] as Value | undefined;
  }

  set(holder: Slotted, value: Value | undefined): void {
    // oxlint-disable-next-line unicorn/no-new-array -- room for exactly these, where a store would make room for 17 more
    (holder.slots ??= new Array(IndexedSlot.#count))[this.#index] = value;
  }
}

/** Unlike a `privateField`, a slot leaves its holder's shape alone, and so the ledger's optimised code too. */
export const slot = <Value>(): Slot<Value> => new IndexedSlot<Value>();
