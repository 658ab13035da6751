import type { Grace } from './rules/grace';
import { Handlers } from './rules/handler';
import type { RequestRecord, Task } from './task';
import type { HandlerState } from './types';

const NO_TASKS: readonly Task[] = [];

/** What is known of one cancelled request. It holds no rule: each rule takes the few members that it needs. */
export class CancelRecord {
  /** The last evidence of work. */
  lastWorkAt: number;
  /** When a task last ran, or data last flowed. */
  ranUntil: number;
  /** When a task last held the record open, and infinite while one does. */
  activeAt = 0;
  /** When the request's own code was last seen to run. */
  livedAt = -Infinity;
  /** When the response was ended. */
  answeredAt: number | undefined;
  readonly handlers: Handlers = new Handlers();
  /** How much of the time up to `lastWorkAt` the request was kept from running. */
  stalledMs = 0;
  reacted = false;
  /** The host was reading the request's body, whose end will now never come. */
  uploadBrokeOff = false;
  /** While the client may come back for its answer: what has happened since, and waits to be judged. */
  putOff: (() => void)[] | undefined;
  closed = false;
  /** How many of its tasks still run past the watch limit. */
  overdue = 0;
  haltCount = 0;
  childCpuMs = 0;
  orphanCount = 0;
  orphanTasks: readonly Task[] = NO_TASKS;
  others: Task[] | undefined;
  unreleased: Task[] | undefined;

  constructor(
    readonly request: RequestRecord,
    readonly cancelledAt: number,
    readonly grace: Grace,
    public routeKept: boolean,
  ) {
    this.lastWorkAt = this.ranUntil = cancelledAt;
  }

  get graceEndsAt(): number {
    return this.grace.endsAt;
  }

  get awaitsClient(): boolean {
    return this.putOff !== undefined;
  }

  get handler(): HandlerState {
    return this.handlers.state;
  }

  get awaitsHandler(): boolean {
    return this.handlers.isPending;
  }

  get tasks(): readonly Task[] {
    return this.request.tasks ?? NO_TASKS;
  }

  /** An orphan works on elsewhere while this process is stalled, so with one, all the time counts. */
  get workMs(): number {
    return this.routeKept ? 0 : this.lastWorkAt - this.cancelledAt - (this.orphanCount > 0 ? 0 : this.stalledMs);
  }

  get responseEnded(): boolean {
    return this.answeredAt !== undefined;
  }

  /** Since when nothing has run or flowed. A leaked heartbeat does not put off the verdict on what is held. */
  get quietSince(): number {
    return this.tasks.some((task) => task.mode === 'ticking')
      ? this.ranUntil
      : Math.max(this.ranUntil, this.lastWorkAt);
  }

  isBusy(): boolean {
    return this.overdue > 0 || this.tasks.some((task) => task.mode === 'running' && !task.isKept);
  }

  isStuckSince(time: number): boolean {
    return this.handler === 'pending' && this.livedAt <= time && !this.isBusy();
  }
}
