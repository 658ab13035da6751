import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const TIME_TO_EXIT_MS = 2000;

interface Process {
  pid: number;
  parent: number;
  group: number;
}

/** Zombies are left out: they have ended. */
function listProcesses(): Process[] {
  const lines = existsSync('/proc/self/stat')
    ? readdirSync('/proc')
        .filter((name) => /^\d+$/.test(name))
        .map((pid) => statLine(pid))
    : execFileSync('ps', ['-A', '-o', 'pid=,state=,ppid=,pgid='], { encoding: 'utf8' }).split('\n');
  return lines
    .map((line) => line.trim().split(/\s+/))
    .filter(([, state]) => state && !state.startsWith('Z'))
    .map(([pid, , parent, group]) => ({ pid: Number(pid), parent: Number(parent), group: Number(group) }));
}

function statLine(pid: string): string {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/\(.*\)/s, '');
  } catch {
    return ''; // It ended while the list was being made.
  }
}

/** A process that we started, with all that it has started in turn. */
export class ProcessTree {
  #known: Set<number>;

  /** `leadsGroup`: it was started in a process group of its own, which also holds those whose parent has died. */
  constructor(
    private readonly root: number,
    private readonly leadsGroup: boolean,
  ) {
    this.#known = new Set([root]);
  }

  /** Finds the living members. One that has been found stays a member even if it loses its parent. */
  refresh(): number[] {
    if (process.platform === 'win32') return [];
    const all = listProcesses();
    const members = new Set(
      all
        .filter(({ pid, group }) => this.#known.has(pid) || (this.leadsGroup && group === this.root))
        .map(({ pid }) => pid),
    );
    for (const member of members) for (const { pid, parent } of all) if (parent === member) members.add(pid);
    this.#known = members;
    return [...members];
  }

  signal(name: NodeJS.Signals): void {
    for (const pid of this.refresh()) {
      try {
        process.kill(pid, name);
      } catch {
        // It has just ended.
      }
    }
  }

  async end(): Promise<void> {
    if (process.platform === 'win32') return void spawnSync('taskkill', ['/T', '/F', '/PID', String(this.root)]);
    for (const name of ['SIGTERM', 'SIGKILL'] as const) {
      this.signal(name);
      for (const limit = performance.now() + TIME_TO_EXIT_MS; this.refresh().length > 0 && performance.now() < limit;)
        await sleep(25);
    }
  }
}
