import type { Server } from 'node:net';
import type { Breaker } from '../../base/diagnostics/breaker';

/** What a probe's file exports. */
export interface ProbeModule {
  /** All of the probe's own code runs through the breaker. */
  install(breaker: Breaker): void;
  /** Called for each server that starts. */
  onServer?(server: Server, breaker: Breaker): void;
}

export interface Probe {
  /** Its name in `POSTCANCEL_DISABLE`. Probes that share one go off together. */
  name: string;
  load(): ProbeModule;
  aliases?: string[];
  /** It is not loaded until one of these packages is. */
  packages?: string[];
  /** What must be done before the host's code runs. */
  reserve?(): void;
  /** It cannot wait for a server to start, because the host makes the objects that it needs before then. */
  early?: boolean;
  /** It sees calls or writes, which a check wants of every process. */
  seesCalls?: boolean;
  /** It tells requests apart, which scopes need even when nothing is measured. */
  forScopes?: boolean;
}

/** The probes' names that `POSTCANCEL_DISABLE` stands for. */
export function probesNamed(typed: string[], probes: Probe[], warnings: string[]): Set<string> {
  const names = typed.flatMap((word) => {
    const found = probes.filter(({ name, aliases = [] }) => [name, ...aliases].includes(word.toLowerCase()));
    const all = [...new Set(probes.map(({ name }) => name))].join(', ');
    if (found.length === 0)
      warnings.push(`POSTCANCEL_DISABLE names "${word}", which is no probe. The probes are ${all}.`);
    return found.map(({ name }) => name);
  });
  return new Set(names);
}
