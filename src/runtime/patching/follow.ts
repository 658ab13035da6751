/**
 * A promise that settles as the given one does, once `onSettled` has seen it. Hand it to the host in the other's place:
 * a `.then()` on the side would make an unhandled rejection, or swallow one. `onSettled` must not throw.
 */
export function follow<Value>(
  promise: PromiseLike<Value>,
  onSettled: (failed: boolean, result: unknown) => void,
): PromiseLike<Value> {
  return promise.then(
    (value) => {
      onSettled(false, value);
      return value;
    },
    (error: unknown) => {
      onSettled(true, error);
      throw error;
    },
  );
}

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
