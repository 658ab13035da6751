import { CancelRecord } from './cancel-record';
import { LateTasks, type TaskEnvironment } from './late-tasks';
import { priceEarly } from './rules/costs';
import { Grace } from './rules/grace';
import { isStuckAtLimit, isWaitReported, StuckWatcher, type Wait, waitOfStuckHandler } from './rules/stuck';
import { type Reviewed, Schedule, type ScheduleEnvironment } from './schedule';
import { type RequestRecord, Task } from './task';
import type { Origin } from './types';
import type { Cancellation } from './views';

/** One cancelled request: what observers tell of its response, and the order in which a review applies the rules. */
export class CancelledRequest extends CancelRecord implements Cancellation, Reviewed {
  readonly schedule: Schedule;
  readonly tracker: LateTasks;
  /** Not 0: its first fraction, late in the process, would make V8 throw away all of the ledger's optimised code. */
  #cpuMs: number | undefined;
  #reportedAtClose = 0;
  #hasReportedStuck = false;
  #failedAt: number | undefined;

  constructor(
    private readonly environment: TaskEnvironment & ScheduleEnvironment,
    request: RequestRecord,
    cancelledAt: number,
  ) {
    const { stalls, policy } = environment;
    super(request, cancelledAt, new Grace(stalls, cancelledAt, policy.graceMs), policy.isKept(request.route));
    this.schedule = new Schedule(this, environment);
    this.tracker = new LateTasks(this, this.schedule, environment);
  }

  get cpuMs(): number {
    return this.#cpuMs ?? 0;
  }

  get keptMs(): number {
    return this.tracker.time.keptMs;
  }

  get isLingering(): boolean {
    return this.schedule.isRunning;
  }

  get unpriced(): Task[] {
    return [...this.tasks, ...(this.tracker.costs?.tasks ?? [])].filter((task) => task.watcher?.spend && !task.isKept);
  }

  get awaitsPrices(): boolean {
    return this.tracker.costs?.isReady === false;
  }

  get wantsOrigin(): boolean {
    return this.environment.clock.now() > this.graceEndsAt && this.tracker.unexplained.wantsOrigin;
  }

  get isInGrace(): boolean {
    return this.environment.clock.now() <= Math.max(this.graceEndsAt, this.grace.unwindingEndsAt);
  }

  awaitClient(): void {
    const { clock, policy } = this.environment;
    this.putOff ??= [];
    clock.after(Math.min(policy.quietMs, policy.watchMs), () => this.#stopAwaitingClient());
  }

  clientCameBack(): void {
    const { tracker } = this;
    if (this.awaitsClient) this.routeKept = true;
    else for (const task of this.tasks.slice()) tracker.share(task);
    this.environment.clock.soon(() => this.#stopAwaitingClient());
  }

  /** Takes over the request's handlers. All that have returned by now did so in time. */
  watchHandlers(promises: object[]): void {
    this.handlers.state = 'returned';
    for (const promise of promises) if (this.environment.policy.isPending(promise)) this.handlerBegan(promise);
  }

  handlerBegan(promise: object): void {
    if (this.closed) return;
    this.handlers.add(this.environment.policy.watch(promise, this.schedule.reviewSoon.bind(this.schedule)));
    this.schedule.reviewSoon();
  }

  answered(isError = false): void {
    this.answeredAt ??= this.environment.clock.now();
    if (isError) this.#failedAt = this.answeredAt;
    this.schedule.reviewSoon();
  }

  wrote(origin?: Origin): void {
    const now = (this.livedAt = this.environment.clock.now());
    this.tracker.unexplained.sawEffect(now, now, origin);
    this.schedule.reviewSoon();
  }

  wroteFile(operation: string): void {
    this.environment.emit('wroteFile', this, operation);
  }

  burned(cpuMs: number, from: number, until: number): void {
    if (!this.routeKept) {
      this.#cpuMs = this.cpuMs + cpuMs;
      this.environment.emit('burned', this, cpuMs);
    }
    // After the answer, CPU that no task explains is as likely a tracer's or a logger's as the handler's.
    if (!this.responseEnded) this.tracker.unexplained.sawEffect(from, until, undefined);
    this.schedule.reviewSoon();
  }

  ran(ms: number, from: number, until: number): void {
    this.grace.used(ms, from, until);
  }

  unwinds(): void {
    this.tracker.unwinds();
  }

  refresh(): void {
    if (!this.closed && !this.awaitsClient) this.update(this.environment.clock.now());
  }

  update(at: number): void {
    const { tracker, grace } = this;
    const { policy, emit } = this.environment;
    this.#stopAwaitingClient();
    // Not as it happened, when the time that its own code had taken was not known yet.
    if (this.#failedAt !== undefined) grace.sawErrorAnswer(this.#failedAt);
    this.#failedAt = undefined;
    const returnedAt = this.handlers.look();
    if (returnedAt !== undefined) this.livedAt = at;
    for (const task of this.tasks.slice()) this.#endIfOver(task);
    if (returnedAt !== undefined) tracker.unexplained.sawReturn(Math.min(at, returnedAt));
    this.#holdStuckHandler(waitOfStuckHandler(this, at, policy.quietMs));
    grace.settle(at);
    for (const task of this.tasks) {
      if (task.mode === 'ticking' || task.mode === 'flowing') tracker.checkSharing(task);
      if (task.mode === 'running') tracker.time.active(task, at);
      priceEarly(task, at, this.environment);
      if (at > this.graceEndsAt && !grace.isWindingDown(task, at) && task.life!.move('outlast'))
        emit('suspected', task);
    }
    tracker.unexplained.endTurn(at);
    if (at >= this.quietSince + policy.quietMs) tracker.declareHeld();
    if (!this.awaitsPrices) tracker.costs?.settle(this.closed ? Infinity : at);
  }

  expire(at: number): void {
    if (isStuckAtLimit(this, at, this.environment.policy.quietMs)) this.#holdStuckHandler('promise');
    for (const task of this.tasks.slice()) {
      if (task.mode === 'queued' || task.mode === 'unproven') task.discard();
      else if (task.mode !== 'waiting' && (!task.isHolding || task.life!.state === 'orphan')) task.endAt(at, 'expired');
    }
  }

  staysOpen(): void {
    this.environment.emit('reviewed', this);
  }

  close(): void {
    this.tracker.declareHeld();
    this.handlers.forget();
    this.tracker.costs?.settle(Infinity);
    const reported = this.orphanCount + this.haltCount + (this.unreleased?.length ?? 0);
    const event = this.closed ? reported > this.#reportedAtClose && 'closedAgain' : 'closed';
    this.closed = true;
    this.#reportedAtClose = reported;
    if (event) this.environment.emit(event, this);
  }

  #stopAwaitingClient(): void {
    const { putOff } = this;
    if (!putOff) return;
    this.putOff = undefined;
    for (const step of putOff) step();
    this.schedule.reviewSoon();
  }

  #holdStuckHandler(wait: Wait | undefined): void {
    if (!wait || this.#hasReportedStuck) return;
    this.#hasReportedStuck = true;
    if (isWaitReported(this)) return;
    const task = new Task(this.request, 'handler', wait, 'held', this.cancelledAt);
    task.watcher = new StuckWatcher(this, this.environment.untilWatchLimit);
    this.environment.emit('stuck', task);
    this.environment.open(task);
  }

  #endIfOver(task: Task): void {
    const life = task.life!;
    const { answeredAt } = life;
    life.answeredAt = undefined;
    // An answer that moved the request on proves that it was waited for. After any other, the real one may be to come.
    if (answeredAt !== undefined && this.livedAt >= answeredAt) {
      task.prove();
      task.endAt(answeredAt, 'finished');
    }
    task.poll();
    if (life.pausedAt !== undefined) task.endAt(life.pausedAt, 'finished');
  }
}
