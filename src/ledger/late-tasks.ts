import type { CancelRecord } from './cancel-record';
import type { TaskTracker } from './request';
import { PendingCosts } from './rules/costs';
import { type HeldThings, mayBeLeft } from './rules/held';
import { isKeptTask } from './rules/kept';
import { move } from './rules/moves';
import { mayBeAsleepOn } from './rules/sleeps';
import { UnexplainedWork } from './rules/unexplained';
import type { Schedule } from './schedule';
import type { Task, TaskWatcher } from './task';
import { TaskLife, type TaskMove } from './task-life';
import type { Ending, Sharing, StopAction } from './types';
import { type WorkEnvironment, WorkTime } from './work-time';

const MAX_LISTED = 20;

export interface TaskEnvironment extends WorkEnvironment {
  readonly held: HeldThings;
  readonly untilWatchLimit: TaskWatcher;
}

/** Turns what probes say of a cancelled request's tasks into the moves of `task-life.ts`. */
export class LateTasks implements TaskTracker<Task> {
  readonly time: WorkTime;
  readonly unexplained: UnexplainedWork;
  costs: PendingCosts | undefined;

  constructor(
    private readonly record: CancelRecord,
    private readonly schedule: Pick<Schedule, 'isRunning' | 'start' | 'reviewSoon'>,
    private readonly environment: TaskEnvironment,
  ) {
    this.time = new WorkTime(record, environment);
    this.unexplained = new UnexplainedWork(record, this.time, environment.stalls);
  }

  get isWatching(): boolean {
    return this.schedule.isRunning;
  }

  watch(): boolean {
    return this.schedule.start();
  }

  admit(task: Task): void {
    const { record } = this;
    const from = Math.max(record.cancelledAt, task.startedAt);
    task.life = new TaskLife(record.cancelledAt, from);
    if (!record.routeKept && task.mode !== 'inferred' && isKeptTask(task, this.environment.policy))
      this.#move(task, 'keep');
    task.tellWatcher('onCancel');
    // After a normal WebSocket close, pending writes are intended, so they count as kept.
    if (record.request.reason === 'closed' && !record.routeKept && task.isWrite) this.#move(task, 'keep');
    task.path = undefined;
    if (task.isKept) this.proved(task);
    else this.checkSharing(task);
    if (task.beganAfterCancel && task.mode !== 'inferred' && !task.continues) record.livedAt = from;
    if (task.beganAfterCancel && task.mode === 'waiting') this.unexplained.sawNewTimer(task);
    this.schedule.reviewSoon();
  }

  proved(task: Task): void {
    if (task.isKept && task.isOpen && task.mode === 'running') this.time.keptTaskStarted(task);
    this.schedule.reviewSoon();
  }

  checkSharing(task: Task): void {
    const how = task.isKept || this.record.routeKept ? undefined : this.environment.policy.sharingOf(task);
    if (how) this.share(task, how);
  }

  /** From now on the task's time is kept work. */
  share(task: Task, how: Sharing = 'seen'): void {
    if (!task.life || this.record.routeKept || !this.#move(task, 'share')) return;
    this.environment.emit('foundShared', task, how);
    this.proved(task);
  }

  halt(task: Task, how: StopAction): void {
    const { record } = this;
    task.life!.halted = how;
    record.haltCount++;
    record.reacted = true;
    if (!task.life!.haltCountsAtEnd) this.environment.emit('halted', task);
    this.unwinds();
    if (how === 'stopped') return this.#markAsTold(task);
    this.#remove(task, 'aborted', task.startedAt);
    task.watcher = undefined;
    this.#listOther(task);
  }

  unwinds(): void {
    this.record.grace.unwinds(this.environment.clock.now());
    this.schedule.reviewSoon();
  }

  told(task: Task): void {
    if (task.orphan || task.isKept || task.life!.isTold) return;
    this.#markAsTold(task);
    this.unwinds();
  }

  paused(task: Task): void {
    if (task.isOpen) task.life!.pausedAt = this.environment.clock.now();
    this.schedule.reviewSoon();
  }

  answered(task: Task): void {
    if (!task.isOpen || !this.watch()) return;
    task.life!.answeredAt = this.environment.clock.now();
    this.schedule.reviewSoon();
  }

  ticked(task: Task): void {
    const { life } = task;
    if (!life || (task.ending && task.ending !== 'expired')) return;
    const now = this.environment.clock.now();
    if (life.state === 'held') {
      if (!this.watch()) return;
      this.#move(task, 'stir');
      life.accruedUntil = now;
    }
    this.time.active(task, now);
    this.#wake(task, now);
    this.schedule.reviewSoon();
  }

  stalled(task: Task, at: number = this.environment.clock.now()): void {
    this.time.active(task, at);
    if (task.isKept) this.time.keptTaskEnded();
    task.mode = 'flowing';
    this.#wake(task, at);
    this.schedule.reviewSoon();
  }

  progressed(task: Task): void {
    if (!this.watch()) return;
    if (task.life!.state === 'held') this.#move(task, 'stir');
    task.life!.skipIdle(this.environment.clock.now());
    task.mode = 'running';
    this.proved(task);
  }

  childBurned(task: Task, cpuMs: number): void {
    if (!task.orphan || task.isKept) return;
    this.record.childCpuMs += cpuMs;
    this.environment.emit('childBurned', task.orphan, cpuMs);
  }

  ended(task: Task, ending: Ending, at: number = this.environment.clock.now()): void {
    if (task.kind === 'listener' && task.isOpen) this.unexplained.sawListenerGo(task, at);
    const { record } = this;
    const { life, mode } = task;
    if (life?.state === 'overdue') return this.#overdueEnded(task, at);
    if (!task.isOpen || !life) return void record.request.remove(task);
    if (record.putOff) return this.#endLater(task, ending, at);
    if (ending === 'aborted') this.#aborted(task, at);
    else this.#ranToItsEnd(task, at);
    if (mode === 'running' && task.isKept) this.time.keptTaskEnded();
    const isOverdue = mode === 'running' && ending === 'expired' && !task.isKept;
    if (isOverdue) record.overdue++;
    this.#remove(task, ending, at, isOverdue ? 'expire' : 'end');
    record.reacted ||= ending === 'aborted';
    this.#reportLatency(task, at);
    if (life.halted) this.unwinds();
    if (life.halted && ending === 'aborted' && life.haltCountsAtEnd) this.environment.emit('halted', task);
    if (!isOverdue) this.#price(task, at);
    if (mode !== 'inferred' && mode !== 'held' && mode !== 'unproven' && ending !== 'expired') this.#wake(task, at);
    // After the wake, whose subscribers may still need its origin.
    if (!task.isOrphan && (mode === 'running' || life.halted)) this.#listOther(task);
    this.schedule.reviewSoon();
  }

  discarded(task: Task): void {
    if (task.isOpen && (task.isOrphan || (task.isKept && task.mode === 'running'))) return this.ended(task, 'finished');
    if (!this.record.request.remove(task)) return;
    if (task.life) this.#move(task, 'end');
    this.schedule.reviewSoon();
  }

  /** What the request has still not given back is held from now on, unless it is shared. */
  declareHeld(): void {
    const { record } = this;
    for (const task of record.tasks.filter((open) => mayBeLeft(record, open))) {
      this.checkSharing(task);
      if (task.isKept) continue;
      const isFirst = !task.life!.hasMade('idle');
      if (!this.environment.held.add(task)) {
        this.#remove(task);
        task.watcher = undefined;
      } else if (isFirst && (record.unreleased ??= []).length < MAX_LISTED) record.unreleased.push(task);
    }
  }

  /** The spawns around a task end with it. */
  #markAsTold(task: Task | undefined): void {
    if (task?.life) task.life.isTold = true;
    if (task) this.#markAsTold(task.parent);
  }

  /** An abort that came before the task was found at work was in time, however late the process got to see it. */
  #aborted(task: Task, at: number): void {
    const isInTime = !task.orphan && !task.isKept && !this.record.routeKept;
    if (task.mode === 'running' && (!isInTime || at <= this.record.graceEndsAt)) this.time.active(task, at);
    const sendsError = task.mode === 'running' || task.mode === 'waiting';
    if (!isInTime || !sendsError || task.beganAfterCancel) return;
    this.#markAsTold(task.parent);
    this.record.grace.unwinds(at);
  }

  #ranToItsEnd(task: Task, at: number): void {
    const { record } = this;
    task.life!.isTold = false;
    if (task.mode === 'running') return this.time.active(task, at);
    // A sleep would have taken as long on a free event loop.
    const from = Math.max(task.startedAt, record.cancelledAt);
    if (task.operation && task.dueAt! > from && mayBeAsleepOn(record, task, this.time.quietMs))
      record.grace.used(task.dueAt! - from, from, task.dueAt!);
  }

  #endLater(task: Task, ending: Ending, at: number): void {
    if (task.life!.isEndPutOff) return;
    task.life!.isEndPutOff = true;
    this.record.putOff!.push(() => {
      if (task.isOpen && task.mode === 'running') this.time.active(task, at);
      this.ended(task, ending, at);
    });
  }

  #move(task: Task, how: TaskMove): boolean {
    if (task.life!.state === 'held') this.environment.held.delete(task);
    return move(task, how, this.environment.emit);
  }

  #remove(task: Task, ending?: Ending, at?: number, how: TaskMove = 'end'): void {
    this.record.request.remove(task);
    task.ending = ending;
    task.endedAt = at;
    this.#move(task, how);
  }

  #reportLatency(task: Task, at: number): void {
    const { mode } = task;
    const wasIdle = mode === 'held' || mode === 'queued' || mode === 'unproven' || task.life!.hasMade('idle');
    // A timer that merely fires has no latency: if that led to work, the inferred task reports it.
    const merelyFired = mode === 'waiting' && task.ending !== 'aborted';
    if (wasIdle || merelyFired || task.isKept || this.record.routeKept || task.beganAfterCancel) return;
    this.environment.emit('stopped', task, at - this.record.cancelledAt);
  }

  #price(task: Task, at: number): void {
    const maySpend = task.kind === 'llm' || (task.orphan && task.watcher?.spend);
    if (maySpend && !task.isKept && !this.record.routeKept)
      (this.costs ??= new PendingCosts(this.environment.emit)).add(task, at);
    else task.watcher = undefined;
  }

  #listOther(task: Task): void {
    // Its stack need never be read.
    task.origin = undefined;
    if ((this.record.others ??= []).length < MAX_LISTED) this.record.others.push(task);
  }

  #overdueEnded(task: Task, at: number): void {
    this.#move(task, 'end');
    this.record.overdue--;
    this.time.taskWorked(task, at);
    this.#price(task, at);
    this.#wake(task, at);
    this.schedule.reviewSoon();
  }

  #wake(task: Task, at: number): void {
    this.unexplained.sawWake(task, at, this.record.routeKept || task.orphan !== undefined);
    if (!task.isKept) this.environment.emit('woke', task);
  }
}
