import type { Aftermath } from './aftermath';
import type { Task } from './task';
import type { CancelReason, Exchange, Protocol, RouteSource } from './types';
import type { Observed } from './views';

const MAX_OPEN_TASKS = 1000;
const FIRST_SWEEP = 16;

/** The request's scope, once somebody has asked for one. */
export interface RequestListener {
  onCancel(reason: CancelReason): void;
  onComplete(): void;
}

/** One request. A timer can pin this for hours, so once settled it holds nothing of the host's. */
export class RequestRecord {
  state: 'open' | 'completed' | 'cancelled' = 'open';
  reason: CancelReason | undefined;
  route = '';
  routeSource: RouteSource = 'path';
  /** Its route is final. */
  isNamed = false;
  status: number | undefined;
  /** Its scope works, but nothing about it is reported. */
  ignored = false;
  /** Set when `postcancel check` sent it. */
  checkId: string | undefined;
  tasks: Task[] | undefined;
  /** For the ledger alone. */
  books: Aftermath | undefined;
  listener: RequestListener | undefined;
  #sweepAt = FIRST_SWEEP;

  constructor(
    readonly protocol: Protocol,
    readonly method: string,
    readonly startedAt: number,
    public exchange: Exchange | undefined,
  ) {}

  /** Once it has been cancelled, if it is watched. */
  get aftermath(): Observed | undefined {
    return this.books;
  }

  ignore(): void {
    this.ignored = true;
  }

  /** Gives it its framework's template. The first to do so is the outermost router, and stands. */
  name(template: string): void {
    if (this.isNamed) return;
    this.isNamed = true;
    this.route = template;
    this.routeSource = 'template';
  }

  /** The route as it is known now. */
  currentRoute(): string {
    this.exchange?.describe(this);
    return this.route;
  }

  /** False if the request has too many open tasks. */
  add(task: Task): boolean {
    const { tasks } = this;
    if (!tasks) {
      // A literal has room for one, where a first `push` would make room for seventeen.
      this.tasks = [task];
      task.index = 0;
      return true;
    }
    if (tasks.length >= this.#sweepAt) this.#sweep(tasks);
    if (tasks.length >= MAX_OPEN_TASKS) return false;
    task.index = tasks.push(task) - 1;
    return true;
  }

  /** False if the task was not open. */
  remove(task: Task): boolean {
    const { tasks } = this;
    if (!tasks || task.index < 0) return false;
    const last = tasks.pop()!;
    if (last !== task) {
      tasks[task.index] = last;
      last.index = task.index;
    }
    task.index = -1;
    return true;
  }

  /** A task that runs on is no longer watched, and must not pin what its unread stack holds. */
  forgetTasks(): void {
    if (this.tasks) for (const task of this.tasks) task.origin = undefined;
    this.tasks = undefined;
  }

  // A healthy request is not told when its timers fire, so a long session must clear them out now and then.
  #sweep(tasks: Task[]): void {
    for (const task of tasks.slice()) task.watcher?.poll?.(task);
    this.#sweepAt = Math.min(MAX_OPEN_TASKS, Math.max(FIRST_SWEEP, tasks.length * 2));
  }
}
