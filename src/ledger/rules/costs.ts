import type { Emit, Environment } from '../environment';
import type { Task } from '../task';
import { EARLY_PRICING, PRICING_DELAY_MS } from '../thresholds';
import type { TokenCount } from '../types';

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
      const downstream = (task.life!.downstream = task.watcher?.downstream?.(task));
      task.watcher = undefined;
      if (spend) this.emit(this.event, task, spend);
      if (downstream && this.event === 'spent') this.emit('followed', task, downstream);
      else for (const below of downstream?.spends ?? []) this.emit(this.event, task, below);
    }
  }
}

const surePartOf = (count: TokenCount | 'unknown'): TokenCount => ({
  tokens: count === 'unknown' ? 0 : Math.floor(count.tokens * EARLY_PRICING.share),
  accuracy: 'estimated',
});

/** Reports most of what a long orphan has spent so far, so that the end of its process does not lose all of it. */
export function priceEarly(task: Task, at: number, { policy, emit }: Environment): void {
  const { life, watcher, orphan } = task;
  if (!orphan || !watcher?.spend || task.isKept || task.mode !== 'running') return;
  const since = life!.pricedAt ?? Math.max(task.startedAt, task.requestEndedAt);
  if (at - since < EARLY_PRICING.everyMs || !policy.canPriceEarly()) return;
  life!.pricedAt = at;
  const { spend } = task;
  if (!spend) return;
  const [input, output] = [surePartOf(spend.input), surePartOf(spend.output)];
  const costUsd = spend.costUsd && spend.costUsd * EARLY_PRICING.share;
  if (input.tokens + output.tokens > 0) emit('spending', task, { ...spend, input, output, costUsd });
}
