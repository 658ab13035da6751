import type { Environment } from './environment';
import type { TaskTracker } from './request';
import { PendingCosts } from './rules/costs';
import { isKeptTask } from './rules/kept';
import type { RequestRecord, Task } from './task';
import { TaskLife } from './task-life';
import { ACCRUAL_MS, PRICING_DELAY_MS, PRICING_POLL_MS } from './thresholds';
import type { Ending, ScheduledCall } from './types';

export interface BackgroundEnvironment extends Environment {
  readonly backgrounds: Set<Background>;
}

/** Not timers or what is held: after a good answer, those are how a service keeps its caches and pools. */
export const canBeBackground = (task: Task): boolean =>
  (task.mode === 'running' || (task.mode === 'unproven' && task.kind === 'threadpool')) && !task.keptByScope;

/** What still runs for a request that was answered well. It is timed like an orphan, and is never one. */
export class Background implements TaskTracker<Task> {
  #timer: ScheduledCall | undefined;
  #costs: PendingCosts | undefined;
  #dueAt = Infinity;

  constructor(
    private readonly environment: BackgroundEnvironment,
    private readonly request: RequestRecord,
  ) {}

  get isWatching(): boolean {
    return this.environment.backgrounds.has(this);
  }

  /** False at the limit, or past the watch limit. */
  watch(): boolean {
    const { backgrounds, policy, emit, clock } = this.environment;
    if (clock.now() >= this.request.completedAt + policy.watchMs) return false;
    if (backgrounds.size < policy.maxLingering) backgrounds.add(this);
    else if (!this.isWatching) emit('dropped', 'background');
    return this.isWatching;
  }

  admit(task: Task): void {
    const { completedAt } = this.request;
    const { policy } = this.environment;
    task.life = new TaskLife(completedAt, Math.max(completedAt, task.startedAt));
    if (isKeptTask(task, policy) || policy.isKept(this.request.route)) task.life.move('keep');
    task.path = undefined;
    task.tellWatcher('onCancel');
    this.environment.stalls.watchFor(policy.graceMs);
    this.#reviewIn(policy.graceMs + 1);
  }

  paused(task: Task): void {
    if (task.isOpen) task.life!.pausedAt = this.environment.clock.now();
    this.#reviewIn(1);
  }

  ended(task: Task, ending: Ending, at: number = this.environment.clock.now()): void {
    if (!task.isOpen) return;
    this.#accrue(task, at);
    this.request.remove(task);
    task.ending = ending;
    task.endedAt = at;
    task.life!.move('end');
    if (task.kind !== 'llm' || !task.orphan) return void (task.watcher = undefined);
    (this.#costs ??= new PendingCosts(this.environment.emit, 'backgroundSpent')).add(task, at);
    this.#reviewIn(PRICING_DELAY_MS);
  }

  discarded(task: Task): void {
    if (this.request.remove(task)) task.life?.move('end');
  }

  #accrue(task: Task, at: number): void {
    const life = task.life!;
    const { policy, emit, stalls } = this.environment;
    if (task.mode !== 'running' || life.isKept || task.parent?.isOpen) return;
    if (life.state === 'watched') {
      // A pool that grows does so for everyone. A query that follows on the connection counts.
      if (at <= stalls.after(life.requestEndedAt, policy.graceMs) || task.isConnecting) return;
      life.move('outlive');
      life.accrue(task.parent?.life?.accruedUntil ?? 0);
      emit('backgroundBegan', task);
    }
    const ms = life.accrue(at);
    if (ms > 0) emit('background', task, ms);
  }

  #reviewIn(ms: number): void {
    const { clock } = this.environment;
    if (clock.now() + ms >= this.#dueAt) return;
    this.#timer?.cancel();
    this.#dueAt = clock.now() + ms;
    this.#timer = clock.after(ms, () => clock.soon(() => this.#review()));
  }

  #review(): void {
    const { clock, policy, backgrounds } = this.environment;
    const limit = this.request.completedAt + policy.watchMs;
    const now = clock.now();
    this.#dueAt = Infinity;
    for (const task of this.request.tasks?.slice() ?? []) {
      task.poll();
      const { pausedAt } = task.life!;
      if (pausedAt !== undefined) this.ended(task, 'finished', pausedAt);
      else if (now >= limit) this.ended(task, 'expired', limit);
      else if (task.isOpen) this.#accrue(task, now);
    }
    if (this.#costs?.isReady === false) return this.#reviewIn(PRICING_POLL_MS);
    this.#costs?.settle(Infinity);
    if (this.request.tasks?.length) this.#reviewIn(ACCRUAL_MS);
    else backgrounds.delete(this);
  }
}
