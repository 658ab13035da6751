import { catching, countFault, type Few, type Guarded } from './faults';

const off = new Set<string>();
const disabled = new Set<string>();
const gates = new Map<string, { isOn: boolean }>();

/** The probes that are disabled, have failed, or do not fit a copy of their library. */
export const probesOff: ReadonlySet<string> = off;

function gateOf(probe: string): { isOn: boolean } {
  if (!gates.has(probe)) gates.set(probe, { isOn: true });
  return gates.get(probe)!;
}

export const reportOff = (probe: string): void => void off.add(probe);

function switchOff(probe: string): void {
  off.add(probe);
  gateOf(probe).isOn = false;
}

/** The user wants this work left out, so no other probe takes over. */
export function disableProbe(probe: string): void {
  disabled.add(probe);
  switchOff(probe);
}

export const isProbeDisabled = (probe: string): boolean => disabled.has(probe);

export const isProbeOn = (probe: string): boolean => off.size === 0 || gateOf(probe).isOn;

/** Stands between a probe and the host. A probe that throws is counted and switched off. */
export class Breaker {
  readonly gate: { readonly isOn: boolean };

  constructor(readonly name: string) {
    this.gate = gateOf(name);
  }

  /** For code that opens tasks: it does not run once the probe is off. */
  whileOn<Args extends Few, Result>(fn: (...args: Args) => Result): Guarded<Args, Result> {
    return catching(fn, this.trip, this.gate);
  }

  /** For code that ends tasks: it goes on running, or the tasks that are open would all become orphans. */
  guard<Args extends Few, Result>(fn: (...args: Args) => Result): Guarded<Args, Result> {
    return catching(fn, this.trip);
  }

  readonly trip = (error: unknown): void => {
    switchOff(this.name);
    countFault(this.name, error, `The ${this.name} probe failed and is switched off.`);
  };
}
