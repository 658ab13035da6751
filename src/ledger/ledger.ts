import { Aftermath } from './aftermath';
import type { RequestRecord } from './request';
import type { Task } from './task';
import type { CancelReason, Clock, Emit, Policy } from './types';

/** Takes each request to its one outcome, and holds the cancelled ones that still linger. */
export class Ledger {
  readonly lingering: Set<Aftermath> = new Set();

  constructor(
    readonly clock: Clock,
    readonly policy: Policy,
    readonly emit: Emit,
  ) {}

  get hasLingering(): boolean {
    return this.lingering.size > 0;
  }

  /** False if the task is not watched. */
  open(task: Task): boolean {
    const { request } = task;
    if (request.state !== 'open' && !request.books) return false;
    if (request.books?.linger() === false) return false;
    if (!request.add(task)) {
      this.emit('dropped', 'tasks');
      return false;
    }
    request.books?.admit(task);
    return true;
  }

  complete(request: RequestRecord): void {
    if (request.state !== 'open') return;
    this.#settle(request, 'completed');
    request.forgetTasks();
    if (!request.ignored) this.emit('completed', request);
    request.exchange = undefined;
    request.listener?.onComplete();
  }

  cancel(request: RequestRecord, reason: CancelReason): void {
    if (request.state !== 'open') return;
    this.#settle(request, 'cancelled');
    request.reason = reason;
    if (!request.ignored) this.#watch(request);
    if (!request.books) request.forgetTasks();
    request.exchange = undefined;
    request.listener?.onCancel(reason);
  }

  /** Closes every open record, for a process that is about to end. */
  closeAll(): void {
    for (const aftermath of this.lingering) aftermath.closeNow();
  }

  #settle(request: RequestRecord, state: 'completed' | 'cancelled'): void {
    request.state = state;
    request.ignored ||= this.policy.isIgnored(request.currentRoute());
  }

  #watch(request: RequestRecord): void {
    const aftermath = new Aftermath(this, request, this.clock.now());
    if (aftermath.linger()) request.books = aftermath;
    this.emit('cancelled', request);
    if (!request.books) return;
    for (const task of request.tasks?.slice() ?? []) aftermath.admit(task);
    request.exchange?.watchResponse?.(aftermath);
    aftermath.reviewSoon();
  }
}
