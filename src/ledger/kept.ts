import type { Aftermath } from './aftermath';
import type { Task } from './task';
import type { Policy } from './types';

/** What a setting's pattern is held against: the target with and without its port, and with and without the path. */
export function namesOfTarget(target: string, path: string | undefined): string[] {
  const names = [target, target.replace(/:\d+$/, '')];
  return path ? [...names, ...names.map((name) => name + path.split('?', 1)[0])] : names;
}

export function isKeptTask(task: Task, policy: Policy): boolean {
  if (task.keptByScope || task.continues?.isKept || (task.parent && isKeptTask(task.parent, policy))) return true;
  if (!policy.keepsAny) return false;
  const { target, path, operation } = task;
  const names = namesOfTarget(target, path);
  if (!path && operation) names.push(`${target}/${operation}`);
  return names.some((name) => policy.isKept(name));
}

/** The kept and shared work of one cancelled request. Parallel tasks count once in its time. */
export class KeptWork {
  ms = 0;
  #running = 0;
  #since = 0;

  constructor(private readonly aftermath: Aftermath) {}

  started(at: number): void {
    if (this.#running++ === 0) this.#since = at;
  }

  ended(): void {
    this.#running--;
  }

  /** A kept task has been running until this time. */
  ranUntil(task: Task, at: number): void {
    if (this.#running > 0) this.add(at - this.#since);
    this.#since = Math.max(this.#since, at);
    this.sharedUntil(task, at);
  }

  sharedUntil(task: Task, at: number): void {
    const account = task.account!;
    if (account.shared && at > account.accruedUntil)
      this.aftermath.ledger.emit('shared', task, at - account.accruedUntil);
    account.accruedUntil = Math.max(account.accruedUntil, at);
  }

  add(ms: number): void {
    if (ms <= 0) return;
    this.ms += ms;
    this.aftermath.ledger.emit('kept', this.aftermath, ms);
  }
}
