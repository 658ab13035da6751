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

/** Wraps a function of the agent so that it cannot throw into the host. */
export function guard<Args extends unknown[], Result>(
  source: string,
  fn: (...args: Args) => Result,
): (...args: Args) => Result | undefined {
  return (...args) => {
    try {
      return fn(...args);
    } catch (error) {
      countFault(source, error);
      return undefined;
    }
  };
}
