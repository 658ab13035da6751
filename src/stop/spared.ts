import { now } from '../base/time/now';
import type { Task } from '../ledger/task';
import { clock } from '../runtime/clock';
import type { SpareReason } from './policy';

/** Most reasons pass in a few milliseconds. A task is asked about this often, and counted once it outlasts the time. */
const RETRY_MS = 10;
const PASSES_WITHIN_MS = 300;

/** The tasks that have just been spared, and may yet be stopped. Each is counted once, unless it is stopped in time. */
export class Spared {
  readonly #recent = new Map<Task, { reason: SpareReason; since: number }>();
  readonly #counted = new WeakSet<Task>();

  constructor(
    private readonly retry: (task: Task) => void,
    private readonly count: (task: Task, reason: SpareReason) => void,
  ) {}

  add(task: Task, reason: SpareReason): void {
    if (this.#counted.has(task)) return;
    if (this.#recent.size === 0) clock.after(RETRY_MS, () => this.#retryAll());
    this.#recent.set(task, { reason, since: this.#recent.get(task)?.since ?? now() });
  }

  #retryAll(): void {
    for (const task of this.#recent.keys()) {
      if (task.isOpen) this.retry(task);
      const { reason, since } = this.#recent.get(task)!;
      if (task.isOpen && !task.halted && now() - since < PASSES_WITHIN_MS) continue;
      this.#recent.delete(task);
      if (task.halted) continue;
      this.#counted.add(task);
      this.count(task, reason);
    }
    if (this.#recent.size > 0) clock.after(RETRY_MS, () => this.#retryAll());
  }
}
