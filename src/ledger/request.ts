import type { Aftermath } from './aftermath';
import type { Background } from './background';
import type { Task } from './task';
import type { CancelReason, Clock, Exchange, Protocol, RouteSource } from './types';
import type { Observed } from './views';

const MAX_OPEN_TASKS = 1000;
const FIRST_SWEEP = 16;
const MAX_NOTES = 16;
const MAX_HANDLERS = 8;
/** For this long after a good answer, a call that the request's code starts is its background work. */
const AFTERGLOW_MS = 1000;

/** The request's scope, once somebody has asked for one. */
export interface RequestListener {
  onCancel(reason: CancelReason): void;
  onComplete(): void;
}

/** What a probe remembers in place of a task that matters only after a cancel. Neither member throws. */
export interface Note {
  readonly isOver: boolean;
  open(): void;
}

function forget(task: Task): void {
  task.origin = undefined;
  task.index = -1;
}

/** One request. A timer can pin this for hours, so once settled it holds nothing of the host's. */
export class RequestRecord {
  state: 'open' | 'completed' | 'cancelled' = 'open';
  reason: CancelReason | undefined;
  route = '';
  routeSource: RouteSource = 'path';
  /** Its route is final. */
  isNamed = false;
  /** The GraphQL operation, tRPC procedure or MCP tool, once it has been cancelled or has left work behind. */
  procedure: string | undefined;
  status: number | undefined;
  /** Its scope works, but nothing about it is reported. */
  ignored = false;
  /** Set when `postcancel check` sent it. */
  checkId: string | undefined;
  tasks: Task[] | undefined;
  latest: Task | undefined;
  /** For the ledger alone. */
  books: Aftermath | undefined;
  /** For the ledger alone. */
  background: Background | undefined;
  listener: RequestListener | undefined;
  /** The promises of its latest handlers. */
  handlers: object[] | undefined;
  /** Its framework takes the handler's result as the answer, and tells a closed response nothing of it. */
  answersByReturning = false;
  /** It has made a call that may have changed something. */
  hasWritten = false;
  /** The transactions that it has open and the database locks that it has taken, by their connections. */
  transactions: Set<object> | undefined;
  /** When a stop, or its scope's cancel, first made one of its calls fail. From then on it is on its error path. */
  cutAt: number | undefined;
  completedAt = 0;
  /** When one of its own tasks last ended, while it was open. */
  wokeAt = 0;
  /** The same, but not for a timer. */
  callEndedAt = 0;
  /** Called then. It must not throw. */
  onWake: ((task: Task) => void) | undefined;
  clock: Clock | undefined;
  #notes: Note[] | undefined;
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

  /** Whether what its code starts now is a task. */
  isWatched(now: () => number): boolean {
    if (this.state !== 'completed') return this.state === 'open' || this.books !== undefined;
    return !this.ignored && (this.background?.isActive === true || now() - this.completedAt < AFTERGLOW_MS);
  }

  /** Whether a call of its own is running. A spawn or a job only holds calls. */
  get awaitsCall(): boolean {
    return this.tasks?.some(({ mode, kind }) => mode === 'running' && kind !== 'spawn' && kind !== 'job') === true;
  }

  get isInTransaction(): boolean {
    return Boolean(this.transactions?.size);
  }

  /** Whether a timer that it has set is yet to fire. */
  get hasTimer(): boolean {
    return this.#notes?.some(({ isOver }) => !isOver) || this.tasks?.some(({ mode }) => mode === 'waiting') === true;
  }

  /** Its client has had an answer, though perhaps only a timeout. */
  get isAnswered(): boolean {
    return this.state === 'completed' || this.reason === 'timed-out';
  }

  /** A handler or middleware has returned this promise. It is never touched, only looked at after a cancel. */
  runs(promise: object): void {
    if (this.state !== 'open' && !this.books) return;
    if (!this.handlers) this.handlers = [promise];
    else if (this.handlers.push(promise) > MAX_HANDLERS) this.handlers.shift();
    this.books?.handlerBegan();
  }

  /** A task has ended in time, so the request's code runs next. */
  wake(task: Task): void {
    if (this.remove(task)) this.wakeFrom(task, this.clock!.now());
  }

  /** The same for a task that has had an answer, and stays open in case that was not all of it. */
  wakeFrom(task: Task, at: number): void {
    this.wokeAt = at;
    if (task.mode !== 'waiting') this.callEndedAt = at;
    this.onWake?.(task);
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

  /** Keeps the note until a cancel, or opens its task now if it is too late for that or there are too many. */
  note(note: Note): void {
    if (this.#notes?.length === MAX_NOTES) this.#notes = this.#notes.filter(({ isOver }) => !isOver);
    if (this.state !== 'open' || this.#notes?.length === MAX_NOTES) note.open();
    else if (this.#notes) this.#notes.push(note);
    else this.#notes = [note];
  }

  openNotes(): void {
    const { latest } = this;
    for (const note of this.#notes ?? []) note.open();
    this.#notes = undefined;
    if (latest && latest.startedAt > this.latest!.startedAt) this.latest = latest;
  }

  /** False if the request has too many open tasks. */
  add(task: Task): boolean {
    const { tasks } = this;
    if (task.mode === 'waiting' ? task.operation : !task.isHolding) this.latest = task;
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
    if (this.tasks) for (const task of this.tasks) forget(task);
    this.tasks = this.latest = this.handlers = this.#notes = undefined;
  }

  // A healthy request is not told when its timers fire, so a long session must clear them out now and then.
  #sweep(tasks: Task[]): void {
    for (const task of tasks.slice()) task.watcher?.poll?.(task);
    this.#sweepAt = Math.min(MAX_OPEN_TASKS, Math.max(FIRST_SWEEP, tasks.length * 2));
  }
}
