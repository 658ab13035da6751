import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { systemMs } from '../base/check-protocol';
import { entryOf, readProc } from '../base/process-table';
import { printable } from '../base/text/printable';
import type { Service } from './service';

export const MAIN_THREAD = 'the main thread';
export const OTHER_THREADS = 'other threads';
const BRIEF_CHILDREN = 'short-lived child processes';

/** The CPU time so far, in ms, of the main thread, of other threads, and of each program. */
export interface CpuReading {
  atMs: number;
  used: Map<string, number>;
}

export const hasCpuFigures = (): boolean => existsSync('/proc/self/task');

/** An interpreter is named with its script. Other arguments may be secret. */
function programOf(pid: number): string {
  const [program = '', ...args] = readProc(`${pid}/cmdline`).split('\0');
  const name = basename(program.split(' ')[0]!) || readProc(`${pid}/comm`).trim();
  const script =
    /^(node|python[\d.]*|ruby|perl|(ba|da)?sh)$/.test(name) &&
    args.find((arg) => /^[^-\s]\S*\.([cm]?[jt]s|py|rb|pl|sh)$/.test(arg));
  return printable(script ? `${name} ${basename(script)}` : name);
}

/** Adds up the CPU time of a service's processes, from the process table. */
export class CpuMeter {
  readonly #used = new Map<string, number>();
  readonly #seen = new Map<string, number>();
  #named = 0;

  constructor(private readonly service: Service) {}

  #charge(id: string, name: string, ms: number): void {
    const more = ms - (this.#seen.get(id) ?? 0);
    this.#seen.set(id, ms);
    this.#used.set(name, (this.#used.get(name) ?? 0) + more);
    this.#named += more;
  }

  read(): CpuReading {
    let total = 0;
    for (const pid of hasCpuFigures() ? this.service.processes() : []) {
      const times = entryOf(pid);
      if (!times) continue;
      total += times.cpuMs + times.reapedCpuMs;
      const main = this.service.calls.servers.has(pid) ? entryOf(pid, pid) : undefined;
      if (main) this.#charge(`${pid} main`, MAIN_THREAD, main.cpuMs);
      this.#charge(String(pid), main ? OTHER_THREADS : programOf(pid), times.cpuMs - (main?.cpuMs ?? 0));
    }
    // What came and went between two readings shows only in its parent's total.
    this.#used.set(BRIEF_CHILDREN, Math.max(this.#used.get(BRIEF_CHILDREN) ?? 0, total - this.#named));
    return { atMs: systemMs(), used: new Map(this.#used) };
  }
}
