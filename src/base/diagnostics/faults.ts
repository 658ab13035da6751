import { log } from './log';

/** The agent's own faults, by source. */
export const faults: Map<string, number> = new Map();

/** Counts a fault, and logs the first of each source. It never throws. */
export function countFault(
  source: string,
  error: unknown,
  message = `A fault in the agent (${source}) was caught.`,
): void {
  const count = (faults.get(source) ?? 0) + 1;
  faults.set(source, count);
  if (count === 1) log('error', { source, err: error }, message);
}

/** At most four arguments: a wrapper that names them makes no array for each call. */
export type Few = [unknown?, unknown?, unknown?, unknown?];
export type Guarded<Args extends Few, Result> = (...args: Args) => Result | undefined;

const ALWAYS = { isOn: true };

/** Calls `fn` while the gate is on, and passes what it throws to `onError`. */
export function catching<Args extends Few, Result>(
  fn: (...args: Args) => Result,
  onError: (error: unknown) => void,
  gate: { readonly isOn: boolean } = ALWAYS,
): Guarded<Args, Result> {
  const call = fn as unknown as (...args: Few) => Result;
  return (a?: unknown, b?: unknown, c?: unknown, d?: unknown) => {
    try {
      return gate.isOn ? call(a, b, c, d) : undefined;
    } catch (error) {
      onError(error);
      return undefined;
    }
  };
}

/** Wraps a function of the agent so that it cannot throw into the host. */
export const guard = <Args extends Few, Result>(source: string, fn: (...args: Args) => Result): Guarded<Args, Result> =>
  catching(fn, (error) => countFault(source, error));
