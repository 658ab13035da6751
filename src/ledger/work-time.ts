import type { CancelRecord } from './cancel-record';
import type { Environment } from './environment';
import { KeptTime } from './rules/kept';
import { sawWork } from './rules/orphans';
import type { WorkCounter } from './rules/unexplained';
import type { Task } from './task';

export interface WorkEnvironment extends Environment {
  /** False if the task is not watched. */
  open(task: Task): boolean;
}

/** Counts the time that one cancelled request works, as waste or as kept work. */
export class WorkTime implements WorkCounter {
  keptMs = 0;
  #kept: KeptTime | undefined;

  constructor(
    private readonly record: CancelRecord,
    private readonly environment: WorkEnvironment,
  ) {}

  get quietMs(): number {
    return this.environment.policy.quietMs;
  }

  open(task: Task): boolean {
    return this.environment.open(task);
  }

  requestWorked(until: number): void {
    const { record } = this;
    if (until <= record.lastWorkAt) return;
    if (record.routeKept) this.#addKept(until - record.lastWorkAt);
    record.lastWorkAt = until;
    if (record.orphanCount === 0) record.stalledMs = record.grace.stalledUntil(until);
  }

  taskWorked(task: Task, until: number): void {
    sawWork(this.record, task, until, this.environment.emit);
  }

  /** The task was running, ticked or flowed at this time. */
  active(task: Task, at: number): void {
    const { record } = this;
    if (task.mode === 'running' || (task.mode === 'flowing' && !task.isKept))
      record.ranUntil = Math.max(record.ranUntil, at);
    if (record.awaitsClient || record.grace.isWindingDown(task, at)) return;
    if (!task.isKept) {
      this.requestWorked(at);
      return this.taskWorked(task, at);
    }
    if (task.mode === 'running') this.#addKept(this.#kept?.accrue(at) ?? 0);
    const ms = task.life!.accrue(at);
    if (task.isShared && ms > 0) this.environment.emit('shared', task, ms);
  }

  keptTaskStarted(task: Task): void {
    (this.#kept ??= new KeptTime()).started(task.countedUntil);
  }

  keptTaskEnded(): void {
    this.#kept?.ended();
  }

  #addKept(ms: number): void {
    if (ms <= 0) return;
    this.keptMs += ms;
    this.environment.emit('kept', this.record, ms);
  }
}
