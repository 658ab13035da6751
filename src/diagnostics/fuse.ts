import { countFault } from './faults';

const off = new Set<string>();

/** The probes that are disabled, or have failed. */
export const probesOff: ReadonlySet<string> = off;

export const switchOff = (probe: string): void => void off.add(probe);

export const isProbeOn = (probe: string): boolean => off.size === 0 || !off.has(probe);

/** Stands between a probe and the host. A probe that throws is counted and switched off. */
export class Fuse {
  constructor(readonly name: string) {}

  /** For code that opens tasks: it does not run once the probe is off. */
  opener<Args extends unknown[], Result>(fn: (...args: Args) => Result): (...args: Args) => Result | undefined {
    const guarded = this.guard(fn);
    return (...args) => (isProbeOn(this.name) ? guarded(...args) : undefined);
  }

  /** For code that ends tasks: it goes on running, or the tasks that are open would all become orphans. */
  guard<Args extends unknown[], Result>(fn: (...args: Args) => Result): (...args: Args) => Result | undefined {
    return (...args) => {
      try {
        return fn(...args);
      } catch (error) {
        switchOff(this.name);
        countFault(this.name, error, `The ${this.name} probe failed and is switched off. Its work is no longer seen.`);
        return undefined;
      }
    };
  }
}
