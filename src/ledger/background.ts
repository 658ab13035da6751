import { TaskAccount } from './account';
import { BILLING_DELAY_MS, Bills, BILLS_POLL_MS } from './bills';
import { isKeptTask } from './kept';
import type { Ledger } from './ledger';
import type { RequestRecord } from './request';
import type { Task } from './task';
import type { Alarm, Ending } from './types';

const ACCRUAL_MS = 1000;

/** Not timers or what is held: after a good answer, those are how a service keeps its caches and pools. */
export const canBeBackground = (task: Task): boolean =>
  (task.mode === 'running' || (task.mode === 'unproven' && task.kind === 'threadpool')) && !task.keptByScope;

/** What still runs for a request that was answered well. It is timed like an orphan, and is never one. */
export class Background {
  #alarm: Alarm | undefined;
  #bills: Bills | undefined;
  #dueAt = Infinity;

  constructor(
    private readonly ledger: Ledger,
    private readonly request: RequestRecord,
  ) {}

  get isActive(): boolean {
    return this.ledger.backgrounds.has(this);
  }

  /** False at the limit, or past the watch limit. */
  start(): boolean {
    const { backgrounds, policy, emit, clock } = this.ledger;
    if (clock.now() >= this.request.completedAt + policy.watchMs) return false;
    if (backgrounds.size < policy.maxLingering) backgrounds.add(this);
    else if (!this.isActive) emit('dropped', 'background');
    return this.isActive;
  }

  admit(task: Task): void {
    const { completedAt } = this.request;
    task.account = new TaskAccount(completedAt, Math.max(completedAt, task.startedAt));
    task.account.kept = isKeptTask(task, this.ledger.policy) || this.ledger.policy.isKept(this.request.route);
    task.path = undefined;
    task.watcher?.onCancel?.(task);
    this.#reviewIn(this.ledger.policy.graceMs + 1);
  }

  paused(task: Task): void {
    if (task.isOpen) task.account!.pausedAt = this.ledger.clock.now();
    this.#reviewIn(1);
  }

  ended(task: Task, ending: Ending, at: number = this.ledger.clock.now()): void {
    if (!task.isOpen) return;
    this.#accrue(task, at);
    this.request.remove(task);
    task.ending = ending;
    task.endedAt = at;
    if (task.kind !== 'llm' || !task.orphan) return;
    (this.#bills ??= new Bills(this.ledger.emit, 'backgroundSpent')).add(task, at);
    this.#reviewIn(BILLING_DELAY_MS);
  }

  discarded(task: Task): void {
    this.request.remove(task);
  }

  #accrue(task: Task, at: number): void {
    const account = task.account!;
    const { policy, emit } = this.ledger;
    if (task.mode !== 'running' || account.kept || task.parent?.isOpen) return;
    if (!account.orphan) {
      // A pool that grows does so for everyone. A query that follows on the connection counts.
      if (at <= account.cutAt + policy.graceMs || task.isConnecting) return;
      account.orphan = true;
      account.accruedUntil = Math.max(account.accruedUntil, task.parent?.account?.accruedUntil ?? 0);
      emit('backgroundBegan', task);
    }
    if (at > account.accruedUntil) emit('background', task, at - account.accruedUntil);
    account.accruedUntil = Math.max(account.accruedUntil, at);
  }

  #reviewIn(ms: number): void {
    const { clock } = this.ledger;
    if (clock.now() + ms >= this.#dueAt) return;
    this.#alarm?.cancel();
    this.#dueAt = clock.now() + ms;
    this.#alarm = clock.after(ms, () => clock.soon(() => this.#review()));
  }

  #review(): void {
    const { clock, policy, backgrounds } = this.ledger;
    const limit = this.request.completedAt + policy.watchMs;
    const now = clock.now();
    this.#dueAt = Infinity;
    for (const task of this.request.tasks?.slice() ?? []) {
      task.watcher?.poll?.(task);
      const { pausedAt } = task.account!;
      if (pausedAt !== undefined) this.ended(task, 'finished', pausedAt);
      else if (now >= limit) this.ended(task, 'expired', limit);
      else if (task.isOpen) this.#accrue(task, now);
    }
    if (this.#bills?.isReady === false) return this.#reviewIn(BILLS_POLL_MS);
    this.#bills?.settle(Infinity);
    if (this.request.tasks?.length) this.#reviewIn(ACCRUAL_MS);
    else backgrounds.delete(this);
  }
}
