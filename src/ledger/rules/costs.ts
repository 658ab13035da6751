import type { Emit } from '../environment';
import type { Task } from '../task';
import { PRICING_DELAY_MS } from '../thresholds';

/** The LLM calls of one request that have ended and whose spend has not been reported yet. */
export class PendingCosts {
  readonly #due: { task: Task; at: number }[] = [];

  constructor(
    private readonly emit: Emit,
    private readonly event: 'spent' | 'backgroundSpent' = 'spent',
  ) {}

  get tasks(): Task[] {
    return this.#due.map(({ task }) => task);
  }

  /** Whether every call can be priced now without holding up the host. */
  get isReady(): boolean {
    return this.#due.every(({ task }) => task.watcher?.canTellSpend?.() !== false);
  }

  add(task: Task, endedAt: number): void {
    this.#due.push({ task, at: endedAt + PRICING_DELAY_MS });
  }

  settle(now: number): void {
    while (this.#due[0] && this.#due[0].at <= now) {
      const { task } = this.#due.shift()!;
      const spend = (task.life!.spend = task.watcher?.spend?.(task));
      task.watcher = undefined;
      if (spend) this.emit(this.event, task, spend);
    }
  }
}
