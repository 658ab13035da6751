import { isPromise } from '../base/natives';
import { bind, type Context, storage } from '../runtime/context/context';
import { isThenable } from '../runtime/patching/follow';
import type { Method } from '../runtime/patching/patch';

// The queries of Knex, Drizzle, Prisma and postgres.js do nothing until their `then` is called.

const mayBeLazy = (value: unknown): value is PromiseLike<unknown> =>
  isThenable(value) && !(isPromise(value) && value.constructor.name === 'Promise');

/** Calls `fn`, and starts what it returns at once, in the caller's context. A synchronous throw is a rejection. */
export async function attempt<Result>(fn: () => Result): Promise<Awaited<Result>> {
  const result = fn();
  return await (mayBeLazy(result)
    ? new Promise<Awaited<Result>>((resolve, reject) => result.then(resolve as Method, reject))
    : result);
}

/** For a result that must be handed on as it is: whenever it is started, it starts in `context`. */
export function tieToContext<Result>(result: Result, context: Context): Result {
  if (!mayBeLazy(result)) return result;
  const start = bind(context, result.then as Method);
  function then(this: unknown, ...callbacks: unknown[]): unknown {
    const caller = storage.getStore();
    const bound = callbacks.map((callback) =>
      typeof callback === 'function' ? bind(caller, callback as Method) : callback,
    );
    return Reflect.apply(start, this, bound);
  }
  // oxlint-disable-next-line unicorn/no-thenable -- it is one already
  Reflect.defineProperty(result, 'then', { value: then, writable: true, configurable: true });
  return result;
}
