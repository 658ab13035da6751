import { BACKGROUND_STARTS_WITHIN_MS } from './thresholds';
import { Untidy } from './tidying';
import type { CancelReason, Clock, Ending, Origin, Protocol, RouteSource, Sharing, StopAction } from './types';
import type { Cancellation, RequestView, TaskView } from './views';

const MAX_OPEN_TASKS = 1000;
const FIRST_SWEEP = 16;
const MAX_DEFERRED = 16;
export const MAX_HANDLERS = 8;

/** The request's scope, once somebody has asked for one. */
export interface RequestListener {
  onCancel(reason: CancelReason): void;
  onComplete(): void;
}

/** A run, whose work goes on for other clients, or a protocol whose clients leave in other requests. It does not throw. */
export interface OutcomeKeeper {
  /** True if the request is to stay open for now. The keeper then gives it its outcome later. */
  putsOff(outcome: 'completed' | CancelReason): boolean | undefined;
}

/** What a probe remembers in place of a task that matters only after a cancel. Neither member throws. */
export interface DeferredTask {
  readonly isOver: boolean;
  open(): void;
}

/** What a protocol fills in. */
export type Routed = Pick<RequestOf<ListedTask>, 'protocol' | 'route' | 'routeSource' | 'isNamed' | 'status'>;

/** A protocol's view of one live request. The ledger lets go of it as soon as the request completes or is cancelled. */
export interface Exchange {
  /** With its query, so it is never reported. */
  readonly url?: string;
  keeper?: OutcomeKeeper | undefined;
  /** Fills in the request's route and, if one was sent, its status. */
  describe(request: Routed): void;
  /** The GraphQL operation, tRPC procedure or MCP tool. It does not throw. */
  procedure?(): string | undefined;
  header?(name: string): string | undefined;
  /** The client's address. It is never reported. */
  peer?(): string | undefined;
  hasEnded?(): boolean;
  /** Its client is still sending the body. */
  isUploading?(): boolean;
  /** The host has begun to read the body, and has not seen its end. */
  isReadingBody?(): boolean;
  /** A header of the response, once that has been sent. */
  sentHeader?(name: string): string | undefined;
  /** The host is writing this to the response. It must not throw. */
  wrote?(chunk: unknown): void;
  /** Lets go of what `wrote` has kept and no longer needs. True if some of it is still needed. */
  tidy?(): boolean;
  /** From now on, tells the ledger of whatever the host still does with the response. */
  watchResponse?(cancellation: Cancellation): void;
}

/** Follows the tasks of a request that has had its outcome. Only that of a cancelled request has the optional members. */
export interface TaskTracker<Task> {
  /** Makes sure that the request is being watched. False at a limit. */
  watch(): boolean;
  readonly isWatching: boolean;
  admit(task: Task): void;
  paused(task: Task): void;
  ended(task: Task, ending: Ending, at?: number): void;
  discarded(task: Task): void;
  ticked?(task: Task): void;
  stalled?(task: Task, at?: number): void;
  progressed?(task: Task): void;
  childBurned?(task: Task, cpuMs: number): void;
  proved?(task: Task): void;
  answered?(task: Task): void;
  told?(task: Task): void;
  halt?(task: Task, how: StopAction): void;
  share?(task: Task, how?: Sharing): void;
  checkSharing?(task: Task): void;
}

/** What a request needs of the ledger that has taken on one of its tasks. */
export interface Bookkeeper<Task> {
  readonly clock: Clock;
  resumed(task: Task): void;
  watcherFailed(error: unknown): void;
}

/** All that a request needs to know of its tasks. */
export interface ListedTask extends Pick<TaskView, 'kind' | 'mode' | 'operation' | 'startedAt' | 'isHolding'> {
  index: number;
  origin: Origin | undefined;
  watcher: object | undefined;
  poll(): void;
}

function forget(task: ListedTask): void {
  task.origin = task.watcher = undefined;
  task.index = -1;
}

/** One request, known elsewhere as `RequestRecord`. A timer can pin it for hours, so once settled it holds nothing of the host's. */
export class RequestOf<Task extends ListedTask> extends Untidy implements RequestView {
  state: 'open' | 'completed' | 'cancelled' = 'open';
  reason: CancelReason | undefined;
  route = '';
  routeSource: RouteSource = 'path';
  /** Its route is final. */
  isNamed = false;
  procedure: string | undefined;
  status: number | undefined;
  /** Its scope works, but nothing about it is reported. */
  ignored = false;
  checkId: string | undefined;
  tasks: Task[] | undefined;
  latest: Task | undefined;
  /** For the ledger alone. */
  tracker: TaskTracker<Task> | undefined;
  cancellation: Cancellation | undefined;
  listener: RequestListener | undefined;
  keeper: OutcomeKeeper | undefined;
  /** The promises of its latest handlers, until it has an outcome. */
  handlers: object[] | undefined;
  /** Its framework takes the handler's result as the answer, and tells a closed response nothing of it. */
  answersByReturning = false;
  completedAt = 0;
  /** When one of its own tasks last ended, while it was open. */
  wokeAt = 0;
  /** The same, but not for a timer. */
  callEndedAt = 0;
  keptBy: Bookkeeper<Task> | undefined;
  slots: unknown[] | undefined;
  #deferred: DeferredTask[] | undefined;
  #sweepAt = FIRST_SWEEP;

  constructor(
    readonly protocol: Protocol,
    readonly method: string,
    readonly startedAt: number,
    public exchange: Exchange | undefined,
  ) {
    super();
  }

  /** Whether what its code starts now is a task. */
  isWatched(now: () => number): boolean {
    if (this.state !== 'completed') return this.state === 'open' || this.tracker !== undefined;
    return !this.ignored && (this.hasBackgroundWork || now() - this.completedAt < BACKGROUND_STARTS_WITHIN_MS);
  }

  get hasBackgroundWork(): boolean {
    return this.state === 'completed' && this.tracker?.isWatching === true;
  }

  /** Whether a call of its own is running. A spawn or a job only holds calls. */
  get awaitsCall(): boolean {
    return this.tasks?.some(({ mode, kind }) => mode === 'running' && kind !== 'spawn' && kind !== 'job') === true;
  }

  /** Whether a timer that it has set is yet to fire. */
  get hasTimer(): boolean {
    return this.#deferred?.some(({ isOver }) => !isOver) || this.tasks?.some(({ mode }) => mode === 'waiting') === true;
  }

  /** Its client has had an answer, though perhaps only a timeout. */
  get isAnswered(): boolean {
    return this.state === 'completed' || this.reason === 'timed-out';
  }

  /** A handler or middleware has returned this promise. It is never touched, only looked at after a cancel. */
  runs(promise: object): void {
    if (this.state !== 'open') return this.cancellation?.handlerBegan(promise);
    if (!this.handlers) this.handlers = [promise];
    else if (this.handlers.push(promise) > MAX_HANDLERS) this.handlers.shift();
  }

  /** Lets go of promises that have settled and of timers that have fired. True if it may soon have more to let go of. */
  override tidy(isPending: (promise: object) => boolean): boolean {
    this.handlers &&= this.handlers.filter((promise) => isPending(promise));
    this.#deferred &&= this.#deferred.filter(({ isOver }) => !isOver);
    for (const task of this.tasks?.slice() ?? []) if (task.mode === 'waiting') task.poll();
    return this.exchange?.tidy?.() === true || this.hasTimer;
  }

  /** A task has ended in time, so the request's code runs next. */
  wake(task: Task): void {
    if (this.remove(task)) this.wakeFrom(task, this.keptBy!.clock.now());
  }

  /** The same for a task that has had an answer, and stays open in case that was not all of it. */
  wakeFrom(task: Task, at: number): void {
    this.wokeAt = at;
    if (task.mode !== 'waiting') this.callEndedAt = at;
    this.keptBy!.resumed(task);
  }

  /** Whether its run or its protocol keeps it open for now. */
  putsOff(outcome: 'completed' | CancelReason): boolean | undefined {
    return this.keeper?.putsOff(outcome) || this.exchange?.keeper?.putsOff(outcome);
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

  currentRoute(): string {
    this.exchange?.describe(this);
    return this.route;
  }

  /** Puts the task off until a cancel, or opens it now if it is too late for that or there are too many. */
  defer(task: DeferredTask): void {
    if (this.#deferred?.length === MAX_DEFERRED) this.#deferred = this.#deferred.filter(({ isOver }) => !isOver);
    if (this.state !== 'open' || this.#deferred?.length === MAX_DEFERRED) task.open();
    else if (this.#deferred) this.#deferred.push(task);
    else this.#deferred = [task];
  }

  openDeferred(): void {
    const { latest } = this;
    for (const task of this.#deferred ?? []) task.open();
    this.#deferred = undefined;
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

  /** A task that runs on is no longer watched, and must not pin what its stack or its watcher holds. */
  forgetTasks(): void {
    this.unlist();
    if (this.tasks) for (const task of this.tasks) forget(task);
    this.tasks = this.latest = this.handlers = this.#deferred = undefined;
  }

  // A healthy request is not told when its timers fire, so a long session must clear them out now and then.
  #sweep(tasks: Task[]): void {
    for (const task of tasks.slice()) task.poll();
    this.#sweepAt = Math.min(MAX_OPEN_TASKS, Math.max(FIRST_SWEEP, tasks.length * 2));
  }
}
