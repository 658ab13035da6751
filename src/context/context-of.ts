import type { Context } from './context';
import { Existing } from './slot';

// A `slot` written out: all slots share their code, so V8 cannot specialise it, and this one is read on every event.
class Member extends Existing {
  #context: Context;

  constructor(holder: object, context: Context) {
    super(holder);
    this.#context = context;
  }

  static get(holder: unknown): Context | undefined {
    return typeof holder === 'object' && holder !== null && #context in holder ? holder.#context : undefined;
  }

  static set(holder: object, context: Context): void {
    (#context in holder ? holder : new Member(holder, context)).#context = context;
  }
}

/** On every object that belongs to one request: its request and response, its stream, or its upgraded socket. */
export const contextOf: Pick<typeof Member, 'get' | 'set'> = Member;
