import { Background, canBeBackground } from './background';
import { CancelledRequest } from './cancelled-request';
import type { Emit, Policy } from './environment';
import { HeldThings } from './rules/held';
import { isKeptTask } from './rules/kept';
import type { Schedule } from './schedule';
import type { RequestRecord, Task } from './task';
import { TIMEOUT_STATUSES } from './thresholds';
import type { CancelReason, Clock } from './types';
import { Unowned } from './unowned';

/** Takes each request to its one outcome, and holds the cancelled ones that still linger. */
export class Ledger {
  readonly lingering: Set<Schedule> = new Set();
  readonly backgrounds: Set<Background> = new Set();
  readonly held: HeldThings = new HeldThings(this);
  /** The owner of the calls that are made outside every request. */
  readonly nobody: RequestRecord = new Unowned(this).owner;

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
    request.clock = this.clock;
    if (request === this.nobody && task.mode !== 'running') return false;
    if (request.state === 'completed') {
      if (!canBeBackground(task)) return false;
      request.tracker ??= new Background(this, request);
    }
    if (request.state !== 'open' && !request.tracker?.watch()) return false;
    if (!request.add(task)) {
      this.emit('dropped', 'tasks');
      return false;
    }
    request.tracker?.admit(task);
    return true;
  }

  /** The whole response has been sent. If it was a timeout that left work running, the request is cancelled. */
  complete(request: RequestRecord): void {
    if (request.state !== 'open' || request.keeper?.putsOff('completed') || this.#countsDirectly(request)) return;
    this.#name(request);
    if (TIMEOUT_STATUSES.has(request.status!) && this.#isAtWork(request)) return this.cancel(request, 'timed-out');
    request.state = 'completed';
    request.completedAt = this.clock.now();
    const left =
      !request.ignored && request.tasks?.some(canBeBackground) ? request.tasks.filter(canBeBackground) : undefined;
    if (left) request.procedure = request.exchange?.procedure?.();
    if (left) for (const task of left) request.remove(task);
    request.forgetTasks();
    if (!request.ignored) this.emit('completed', request);
    if (left) for (const task of left) if (!this.open(task)) task.origin = undefined;
    request.exchange = undefined;
    request.listener?.onComplete();
  }

  cancel(request: RequestRecord, reason: CancelReason): void {
    if (request.state !== 'open' || request.keeper?.putsOff(reason)) return;
    request.openDeferred();
    request.state = 'cancelled';
    this.#name(request);
    request.reason = reason;
    if (!request.ignored) this.#watch(request);
    if (!request.tracker) request.forgetTasks();
    request.exchange = undefined;
    // Programs also answer 503 while they warm up, so a timeout aborts nothing.
    if (reason === 'timed-out') request.listener?.onComplete();
    else request.listener?.onCancel(reason);
  }

  /** Closes every open record, for a process that is about to end. */
  closeAll(): void {
    for (const schedule of this.lingering) schedule.closeNow();
  }

  /** Most requests end well and leave nothing. While nothing lingers, nobody needs more of them than a count. */
  #countsDirectly(request: RequestRecord): boolean {
    const { count } = request;
    if (!count?.values || count.method !== request.method || count.protocol !== request.protocol) return false;
    if (request.isOfInterest || request.listener || request.ignored || request.tasks?.length) return false;
    if (this.lingering.size + this.held.size > 0 || !request.exchange!.wentWell?.()) return false;
    count.values[0]!++;
    request.state = 'completed';
    request.completedAt = this.clock.now();
    request.forgetTasks();
    request.exchange = undefined;
    return true;
  }

  #name(request: RequestRecord): void {
    request.ignored ||= this.policy.isIgnored(request.currentRoute());
  }

  #isAtWork({ tasks, handlers, startedAt }: RequestRecord): boolean {
    if (tasks?.some((task) => canBeBackground(task) && !isKeptTask(task, this.policy))) return true;
    // A handler that refuses at once may simply not have returned yet.
    const waited = this.clock.now() - startedAt > this.policy.graceMs;
    return waited && handlers?.some((promise) => this.policy.isPending(promise)) === true;
  }

  #watch(request: RequestRecord): void {
    request.procedure = request.exchange?.procedure?.();
    const cancellation = new CancelledRequest(this, request, this.clock.now());
    const { tracker, schedule } = cancellation;
    if (tracker.watch()) {
      request.tracker = tracker;
      request.cancellation = cancellation;
    }
    this.emit('cancelled', request);
    if (!request.tracker) return;
    for (const task of request.tasks?.slice() ?? []) tracker.admit(task);
    request.exchange?.watchResponse?.(cancellation);
    schedule.reviewSoon();
  }
}
