import type { Policy } from '../environment';
import type { Task } from '../task';

/** What a setting's pattern is held against: the target with and without its port, and with and without the path. */
export function namesOfTarget(target: string, path: string | undefined): string[] {
  const names = [target, target.replace(/:\d+$/, '')];
  return path ? [...names, ...names.map((name) => name + path.split('?', 1)[0])] : names;
}

export type KeepPolicy = Pick<Policy, 'keepsAny' | 'isKept' | 'isKeptOn'>;

export function isKeptTask(task: Task, policy: KeepPolicy): boolean {
  if (task.keptByScope || task.continues?.isKept || (task.parent && isKeptTask(task.parent, policy))) return true;
  if (!policy.keepsAny) return false;
  const { target, path, operation } = task;
  const names = namesOfTarget(target, path);
  if (!path && operation) names.push(`${target}/${operation}`);
  if (names.some((name) => policy.isKept(name))) return true;
  if (path && operation) names.push(...namesOfTarget(target, `/${operation}`));
  return policy.isKeptOn?.(task.request.currentRoute(), names) === true;
}

/** The time for which at least one kept task of a request has run. Parallel tasks count once. */
export class KeptTime {
  #running = 0;
  #since = 0;

  started(at: number): void {
    if (this.#running++ === 0) this.#since = at;
  }

  ended(): void {
    this.#running--;
  }

  /** Gives the time up to `at` that has not been counted yet. */
  accrue(at: number): number {
    const ms = this.#running > 0 ? at - this.#since : 0;
    this.#since = Math.max(this.#since, at);
    return ms;
  }
}
