import { join } from 'node:path';
import { reportOff } from '../base/diagnostics/breaker';
import { log } from '../base/diagnostics/log';
import { readFileSync } from '../base/natives';
import { printable } from '../base/text/printable';
import type { ProbeTraits, Target } from './declaration';

function versionIn(folder: string): string | undefined {
  try {
    const { version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { version?: unknown };
    return typeof version === 'string' ? printable(version) : undefined;
  } catch {
    return undefined;
  }
}

/** One installed copy of a library, as one probe sees it. A service can have several, and each fits or fails alone. */
export class LibraryCopy {
  fits = true;
  readonly #name: string;
  readonly #major: number;

  constructor(
    private readonly probe: ProbeTraits,
    private readonly target: Target,
    folder?: string,
  ) {
    const version = folder === undefined ? undefined : versionIn(folder);
    this.#name = [target.package ?? 'Node', version].filter(Boolean).join(' ');
    this.#major = Number.parseInt(version ?? '', 10);
    if (this.#major > Math.max(...(target.tested ?? [Infinity])))
      log('info', { probe: probe.name }, `${this.#name} is newer than those that the agent was tested on.`);
  }

  /** Switches the probe off for this copy if anything is missing, and says so once. Gives whether the copy still fits. */
  checkFit(missing: string[]): boolean {
    if (missing.length === 0 || !this.fits) return this.fits;
    const { name, seesCalls } = this.probe;
    // An old helper deep in the dependency tree is nothing that an operator has lost.
    const matters = seesCalls || !(this.#major < Math.min(...(this.target.tested ?? [0])));
    if (matters) reportOff(name);
    log(
      matters ? 'warn' : 'info',
      { probe: name, missing },
      `The ${name} probe is off for ${this.#name}, which lacks ${missing.join(', ')}. ${seesCalls ? 'Its calls are seen only at their socket.' : 'Only the general probes see its work.'}`,
    );
    return (this.fits = false);
  }
}
