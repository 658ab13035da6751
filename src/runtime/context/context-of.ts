import { Existing } from '../../base/private-field';
import type { Context } from './context';

// A `privateField` written out. V8 specialises each method for the few shapes that it sees, so the hot ones have their own.
class Member extends Existing {
  #context: Context | undefined;

  static get(holder: unknown): Context | undefined {
    return typeof holder === 'object' && holder !== null && #context in holder ? holder.#context : undefined;
  }

  static request(req: unknown): Context | undefined {
    return typeof req === 'object' && req !== null && #context in req ? req.#context : undefined;
  }

  static response(res: unknown): Context | undefined {
    return typeof res === 'object' && res !== null && #context in res ? res.#context : undefined;
  }

  static set(holder: object, context: Context): void {
    (#context in holder ? holder : new Member(holder)).#context = context;
  }

  /** False if it has been claimed before. Asking an object for a field that it lacks is much slower than this. */
  static claim(holder: object): boolean {
    try {
      return Boolean(new Member(holder));
    } catch {
      return false;
    }
  }

  static setPair(req: object, res: object, context: Context): void {
    Member.claim(res);
    (#context in req ? req : new Member(req)).#context = (res as Member).#context = context;
  }
}

/** On every object that belongs to one request: its request and response, its stream, or its upgraded socket. */
export const contextOf: Omit<typeof Member, 'prototype'> = Member;
