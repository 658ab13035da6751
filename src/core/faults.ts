/** The agent's own faults, and what its limits cut, by source. */
export const faults: Map<string, number> = new Map();
export const drops: Map<string, number> = new Map();

export function countDrop(source: string, amount = 1): void {
  drops.set(source, (drops.get(source) ?? 0) + amount);
}

/** Counts a fault, and logs the first of each source. */
export function countFault(
  source: string,
  error: unknown,
  message = `A fault in the agent (${source}) was caught.`,
): void {
  const count = (faults.get(source) ?? 0) + 1;
  faults.set(source, count);
  try {
    if (count === 1) (require('./log') as typeof import('./log')).log('error', { source, err: error }, message);
  } catch {
    countDrop('log');
  }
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
