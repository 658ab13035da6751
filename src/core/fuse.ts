import { config } from '../config';
import type { ProbeName } from '../config/read';
import { countFault } from './faults';

const blown = new Set<ProbeName>();

export const isProbeOn = (name: ProbeName): boolean => !config.disabled.has(name) && !blown.has(name);

/** Stands between a probe and the host. A probe that throws is counted and switched off. */
export class Fuse {
  constructor(readonly name: ProbeName) {}

  /** For code that opens tasks: it does not run once the probe is off. */
  opener<Args extends unknown[], Result>(fn: (...args: Args) => Result): (...args: Args) => Result | undefined {
    const guarded = this.guard(fn);
    return (...args) => (blown.size > 0 && blown.has(this.name) ? undefined : guarded(...args));
  }

  /** For code that ends tasks: it goes on running, or the tasks that are open would all become orphans. */
  guard<Args extends unknown[], Result>(fn: (...args: Args) => Result): (...args: Args) => Result | undefined {
    return (...args) => {
      try {
        return fn(...args);
      } catch (error) {
        blown.add(this.name);
        countFault(this.name, error, `The ${this.name} probe failed and is switched off. Its work is no longer seen.`);
        return undefined;
      }
    };
  }
}
