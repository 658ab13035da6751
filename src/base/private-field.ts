export interface PrivateField<Value> {
  get(holder: unknown): Value | undefined;
  set(holder: object, value: Value | undefined): void;
  /** A quicker `set`, which throws if the holder has been given a value before. */
  add(holder: object, value: Value): void;
}

// A constructor that returns its argument lets a subclass put its private field on that object.
// oxlint-disable-next-line typescript/no-extraneous-class
export class Existing {
  constructor(holder: object) {
    return holder;
  }
}

/**
 * A value attached to other objects: as hidden from the host as a `WeakMap`, and as fast as a property. For a request's
 * record or a task, use a slot.
 */
export function privateField<Value>(): PrivateField<Value> {
  return class Field extends Existing {
    #value: Value | undefined;

    static get(holder: unknown): Value | undefined {
      return typeof holder === 'object' && holder !== null && #value in holder ? holder.#value : undefined;
    }

    static add(holder: object, value: Value): void {
      new Field(holder).#value = value;
    }

    static set(holder: object, value: Value | undefined): void {
      (#value in holder ? holder : new Field(holder)).#value = value;
    }
  };
}
