import { countDrop } from '../../../../base/diagnostics/drops';
import { childrenOf, entryOf, type ProcessEntry } from '../../../../base/process-table';
import { now } from '../../../../base/time/now';

const MAX_MEMBERS = 100;
const MAX_THREADS = 32;
/** A walk that has taken this long looks for no more newcomers. */
const MAX_WALK_MS = 8;

/** A child of this process, with its descendants. One that has been seen stays a member when it loses its parent. */
export class ProcessTree {
  /** Of all who have been members. It is a lower bound. */
  cpuMs = 0;
  /** Somebody came or went in the last walk. */
  hasChanged = false;
  #members = new Map<number, ProcessEntry>();
  #departedCpuMs = 0;

  constructor(pid: number) {
    const root = entryOf(pid);
    if (root?.parent === process.pid) this.#members.set(pid, root);
  }

  get isAlive(): boolean {
    return [...this.#members.values()].some(({ isZombie }) => !isZombie);
  }

  /** `visit` gets each living member before its children are listed. False if the walk was cut short. */
  walk(visit?: (pid: number) => void): boolean {
    const [before, members] = [this.#members, new Map<number, ProcessEntry>()];
    const limit = now() + MAX_WALK_MS;
    for (const { pid, startedAt } of before.values()) {
      const entry = entryOf(pid);
      if (entry?.startedAt === startedAt) members.set(pid, entry);
    }
    const stayed = members.size;
    let isWhole = true;
    for (const { pid, isZombie } of members.values()) {
      if (isZombie) continue;
      visit?.(pid);
      // The root's children are listed even past the time limit, or a stall of this process would hide them all.
      isWhole &&= members.size < MAX_MEMBERS && (pid === members.keys().next().value || now() < limit);
      for (const child of isWhole ? childrenOf(pid, MAX_THREADS).slice(0, MAX_MEMBERS - members.size) : []) {
        const entry = members.has(child) ? undefined : entryOf(child);
        if (entry?.parent === pid) members.set(child, entry);
      }
    }
    if (!isWhole) countDrop('processes');
    this.hasChanged = stayed !== before.size || stayed !== members.size;
    this.#members = members;
    this.#addUp(before);
    return isWhole;
  }

  #addUp(before: Map<number, ProcessEntry>): void {
    // The time of one that a member has collected is now in that member's figure.
    const isCollected = ({ parent }: ProcessEntry): boolean =>
      before.has(parent) && (this.#members.has(parent) || isCollected(before.get(parent)!));
    for (const entry of before.values())
      if (!this.#members.has(entry.pid) && !isCollected(entry)) this.#departedCpuMs += entry.cpuMs + entry.reapedCpuMs;
    const present = [...this.#members.values()].reduce((sum, { cpuMs, reapedCpuMs }) => sum + cpuMs + reapedCpuMs, 0);
    this.cpuMs = Math.max(this.cpuMs, this.#departedCpuMs + present);
  }
}
