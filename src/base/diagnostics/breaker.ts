import { catching, countFault, type Few, type Guarded } from './faults';

const off = new Set<string>();
const gates = new Map<string, { isOn: boolean }>();

/** The probes that are disabled, or have failed. */
export const probesOff: ReadonlySet<string> = off;

function gateOf(probe: string): { isOn: boolean } {
  if (!gates.has(probe)) gates.set(probe, { isOn: true });
  return gates.get(probe)!;
}

export function switchOff(probe: string): void {
  off.add(probe);
  gateOf(probe).isOn = false;
}

export const isProbeOn = (probe: string): boolean => off.size === 0 || !off.has(probe);

/** Stands between a probe and the host. A probe that throws is counted and switched off. */
export class Breaker {
  constructor(readonly name: string) {}

  /** For code that opens tasks: it does not run once the probe is off. */
  whileOn<Args extends Few, Result>(fn: (...args: Args) => Result): Guarded<Args, Result> {
    return catching(fn, this.#blow, gateOf(this.name));
  }

  /** For code that ends tasks: it goes on running, or the tasks that are open would all become orphans. */
  guard<Args extends Few, Result>(fn: (...args: Args) => Result): Guarded<Args, Result> {
    return catching(fn, this.#blow);
  }

  readonly #blow = (error: unknown): void => {
    switchOff(this.name);
    countFault(this.name, error, `The ${this.name} probe failed and is switched off. Its work is no longer seen.`);
  };
}
