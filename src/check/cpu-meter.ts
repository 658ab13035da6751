import { existsSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { systemMs } from '../base/check-protocol';
import { printable } from '../base/text/printable';
import type { Service } from './service';

/** Linux reports CPU time in hundredths of a second, whatever its kernel's own tick. */
const TICK_MS = 10;

export const MAIN_THREAD = 'the main thread';
export const OTHER_THREADS = 'other threads';
const BRIEF_CHILDREN = 'short-lived child processes';

/** The CPU time so far, in ms, of the main thread, of other threads, and of each program. */
export interface CpuReading {
  atMs: number;
  used: Map<string, number>;
}

export const hasCpuFigures = (): boolean => existsSync('/proc/self/task');

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return ''; // It has just ended.
  }
}

function timesOf(path: string): { own: number; reaped: number } | undefined {
  const [user, system, childUser, childSystem] = readProc(`${path}/stat`)
    .replace(/^.*\) /s, '')
    .split(' ')
    .slice(11, 15)
    .map(Number);
  return user === undefined
    ? undefined
    : { own: (user + system!) * TICK_MS, reaped: (childUser! + childSystem!) * TICK_MS };
}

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
      const times = timesOf(String(pid));
      if (!times) continue;
      total += times.own + times.reaped;
      const main = this.service.calls.servers.has(pid) ? timesOf(`${pid}/task/${pid}`) : undefined;
      if (main) this.#charge(`${pid} main`, MAIN_THREAD, main.own);
      this.#charge(String(pid), main ? OTHER_THREADS : programOf(pid), times.own - (main?.own ?? 0));
    }
    // What came and went between two readings shows only in its parent's total.
    this.#used.set(BRIEF_CHILDREN, Math.max(this.#used.get(BRIEF_CHILDREN) ?? 0, total - this.#named));
    return { atMs: systemMs(), used: new Map(this.#used) };
  }
}
