// Linux's table of processes. Elsewhere it is empty.
import { readdirSync, readFileSync } from './natives';

/** Linux reports CPU time in hundredths of a second, whatever its kernel's own tick. */
const TICK_MS = 10;

export interface ProcessEntry {
  pid: number;
  parent: number;
  /** With the id it names one process for good, since ids are used again. */
  startedAt: number;
  /** It has ended, and its parent has not collected it yet. */
  isZombie: boolean;
  cpuMs: number;
  /** That of the children which it has collected. */
  reapedCpuMs: number;
}

/** A file in /proc, or '' if its process has just ended. */
export function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}

export function entryOf(pid: number, thread?: number): ProcessEntry | undefined {
  const stat = readProc(thread ? `${pid}/task/${thread}/stat` : `${pid}/stat`);
  // A program's name may hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 20);
  const ms = (at: number): number => (Number(fields[at]) + Number(fields[at + 1])) * TICK_MS;
  if (fields.length < 20) return undefined;
  const isZombie = fields[0] === 'Z';
  return {
    pid,
    parent: Number(fields[1]),
    startedAt: Number(fields[19]),
    isZombie,
    cpuMs: ms(11),
    reapedCpuMs: ms(13),
  };
}

let listsChildren: boolean | undefined;

/** False off Linux, under Node's permission model, and on a kernel that keeps no such lists. */
export function canListChildren(): boolean {
  try {
    listsChildren ??= typeof readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, 'utf8') === 'string';
  } catch {
    listsChildren = false;
  }
  return listsChildren;
}

/** Each thread lists the children that it has started. */
export function childrenOf(pid: number, maxThreads: number): number[] {
  try {
    return readdirSync(`/proc/${pid}/task`)
      .slice(0, maxThreads)
      .flatMap((thread) => readProc(`${pid}/task/${thread}/children`).split(' ').filter(Boolean).map(Number));
  } catch {
    return [];
  }
}
