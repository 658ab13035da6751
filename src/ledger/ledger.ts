import { Background, canBeBackground } from './background';
import { CancelledRequest } from './cancelled-request';
import type { Emit, Policy } from './environment';
import { HeldThings } from './rules/held';
import { isKeptTask } from './rules/kept';
import type { Schedule } from './schedule';
import { Stalls } from './stalls';
import type { RequestRecord, Task, TaskWatcher } from './task';
import { TIMEOUT_STATUSES } from './thresholds';
import { Tidying } from './tidying';
import type { CancelReason, Clock } from './types';
import { Unowned } from './unowned';
import type { CancellationView } from './views';

/** Takes each request to its one outcome, and holds the cancelled ones that still linger. */
export class Ledger {
  readonly lingering: Set<Schedule> = new Set();
  readonly backgrounds: Set<Background> = new Set();
  readonly held: HeldThings = new HeldThings(this);
  /** The owner of the calls that are made outside every request. */
  readonly unownedRequest: RequestRecord = new Unowned(this).owner;

  /** For a wait that has been collected. Nothing can end it, so it stays held for as long as anything is watched. */
  readonly untilWatchLimit: TaskWatcher = {
    poll: (task) => void (this.clock.now() >= task.requestEndedAt + this.policy.watchMs && task.end('expired')),
  };
  readonly stalls: Stalls;
  readonly #tidying: Tidying;

  constructor(
    readonly clock: Clock,
    readonly policy: Policy,
    readonly emit: Emit,
  ) {
    this.stalls = new Stalls(clock);
    this.#tidying = new Tidying(clock, policy.isPending);
  }

  /** Call it when an open request has taken hold of one of the host's objects. */
  tidyLater(request: RequestRecord): void {
    if (request.state === 'open') this.#tidying.add(request);
  }

  /** Whether one of the request's handlers has not returned, and still can. */
  awaitsHandler({ cancellation, handlers }: RequestRecord): boolean {
    return cancellation?.awaitsHandler ?? handlers?.some((promise) => this.policy.isPending(promise)) === true;
  }

  get hasLingering(): boolean {
    return this.lingering.size > 0;
  }

  /** False if the task is not watched. */
  open(task: Task): boolean {
    if (this.#open(task)) return true;
    task.watcher = undefined;
    return false;
  }

  #open(task: Task): boolean {
    const { request } = task;
    request.keptBy = this;
    if (request === this.unownedRequest && task.mode !== 'running') return false;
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
    if (request.state !== 'open' || request.putsOff('completed')) return;
    this.#name(request);
    if (request.status !== 200 && TIMEOUT_STATUSES.has(request.status!) && this.#isAtWork(request))
      return this.cancel(request, 'timed-out');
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
    if (request.state !== 'open' || request.putsOff(reason)) return;
    request.openDeferred();
    request.unlist();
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

  /** The oldest first. */
  openRecords(): CancellationView[] {
    return [...this.lingering].flatMap(({ record }) => record.request.cancellation ?? []);
  }

  /** Closes every open record, for a process that is about to end. */
  closeAll(): void {
    for (const schedule of this.lingering) schedule.closeNow();
  }

  resumed(task: Task): void {
    this.emit('resumed', task);
  }

  watcherFailed(error: unknown): void {
    this.emit('watcherFailed', error);
  }

  #name(request: RequestRecord): void {
    request.ignored ||= this.policy.isIgnored(request.currentRoute());
  }

  #isAtWork(request: RequestRecord): boolean {
    const { tasks, startedAt } = request;
    if (tasks?.some((task) => canBeBackground(task) && !isKeptTask(task, this.policy))) return true;
    // A handler that refuses at once may simply not have returned yet.
    const waited = this.clock.now() - startedAt > this.policy.graceMs;
    return waited && this.awaitsHandler(request);
  }

  #watch(request: RequestRecord): void {
    request.procedure = request.exchange?.procedure?.();
    const cancellation = new CancelledRequest(this, request, this.clock.now());
    const { tracker, schedule } = cancellation;
    if (tracker.watch()) {
      request.tracker = tracker;
      request.cancellation = cancellation;
      if (request.handlers) cancellation.watchHandlers(request.handlers);
      request.handlers = undefined;
      cancellation.uploadBrokeOff = request.exchange?.isReadingBody?.() === true;
      cancellation.grace.begin();
    }
    this.emit('cancelled', request);
    if (!request.tracker) return;
    for (const task of request.tasks?.slice() ?? []) tracker.admit(task);
    request.exchange?.watchResponse?.(cancellation);
    schedule.reviewSoon();
  }
}
