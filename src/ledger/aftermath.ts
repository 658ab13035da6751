import { TaskAccount } from './account';
import { Bills } from './bills';
import { HandlerWatch } from './handler';
import { declareHeld } from './holdings';
import { Inference } from './inference';
import { isKeptTask, KeptWork } from './kept';
import type { Ledger } from './ledger';
import { NO_TASKS, Orphans } from './orphans';
import type { RequestRecord } from './request';
import { Schedule } from './schedule';
import type { Origin, Task } from './task';
import type { Ending, Halt, HandlerState, Sharing } from './types';
import type { Observed } from './views';

const MAX_LISTED = 20;

/** All that one request does after its cancel. */
export class Aftermath implements Observed {
  readonly graceEndsAt: number;
  readonly routeKept: boolean;
  readonly orphans: Orphans;
  readonly #inference = new Inference(this);
  readonly #schedule = new Schedule(this);
  readonly #handler: HandlerWatch;
  #bills: Bills | undefined;
  #keptWork: KeptWork | undefined;
  /** Not 0: its first fraction, late in the process, would make V8 throw away all of the ledger's optimised code. */
  #cpuMs: number | undefined;
  #overdue = 0;
  /** When the request's own code was last seen to run. */
  #livedAt = -Infinity;
  #ranUntil: number;
  #reportedAtClose = 0;
  lastWorkAt: number;
  /** When the response was ended. */
  answeredAt: number | undefined;
  haltCount = 0;
  reacted = false;
  closed = false;
  others: Task[] | undefined;
  unreleased: Task[] | undefined;

  constructor(
    readonly ledger: Ledger,
    readonly request: RequestRecord,
    readonly cancelledAt: number,
  ) {
    this.graceEndsAt = cancelledAt + ledger.policy.graceMs;
    this.lastWorkAt = this.#ranUntil = cancelledAt;
    this.routeKept = ledger.policy.isKept(request.route);
    this.orphans = new Orphans(this, ledger.emit);
    this.#handler = new HandlerWatch(this);
  }

  get workMs(): number {
    return this.routeKept ? 0 : this.lastWorkAt - this.cancelledAt;
  }

  get cpuMs(): number {
    return this.#cpuMs ?? 0;
  }

  get keptMs(): number {
    return this.#keptWork?.ms ?? 0;
  }

  get #kept(): KeptWork {
    return (this.#keptWork ??= new KeptWork(this));
  }

  get tasks(): readonly Task[] {
    return this.request.tasks ?? NO_TASKS;
  }

  get responseEnded(): boolean {
    return this.answeredAt !== undefined;
  }

  get handler(): HandlerState {
    return this.#handler.state;
  }

  get isLingering(): boolean {
    return this.ledger.lingering.has(this);
  }

  get orphanCount(): number {
    return this.orphans.count;
  }

  get orphanTasks(): readonly Task[] {
    return this.orphans.listed;
  }

  get unbilled(): Task[] {
    return [...this.tasks, ...(this.#bills?.tasks ?? [])].filter((task) => task.kind === 'llm' && !task.isKept);
  }

  get awaitsBills(): boolean {
    return this.#bills?.isReady === false;
  }

  get wantsOrigin(): boolean {
    return this.ledger.clock.now() > this.graceEndsAt && this.#inference.wantsOrigin;
  }

  /** Since when nothing has run or flowed. A leaked heartbeat does not put off the verdict on what is held. */
  get quietSince(): number {
    return this.tasks.some((task) => task.mode === 'ticking')
      ? this.#ranUntil
      : Math.max(this.#ranUntil, this.lastWorkAt);
  }

  isBusy(): boolean {
    return this.#overdue > 0 || this.tasks.some((task) => task.mode === 'running' && !task.isKept);
  }

  /** Whether a call to a kept target is running outside `keep()`. */
  hasKeptCall(): boolean {
    return this.tasks.some((task) => task.isKept && !task.keptByScope && task.mode === 'running');
  }

  isStuckSince(time: number): boolean {
    return this.handler === 'pending' && this.#livedAt <= time && !this.isBusy();
  }

  nextHandlerLookAt(now: number): number {
    // While a task runs, its end is the next thing that can matter.
    return this.isBusy() ? Infinity : this.#handler.nextLookAt(now);
  }

  refresh(): void {
    if (!this.closed) this.update(this.ledger.clock.now());
  }

  /** Makes sure that the ledger watches it. False at the limit on lingering requests. */
  linger(): boolean {
    return this.#schedule.start();
  }

  reviewSoon(): void {
    this.#schedule.reviewSoon();
  }

  closeNow(): void {
    this.#schedule.closeNow();
  }

  admit(task: Task): void {
    const from = Math.max(this.cancelledAt, task.startedAt);
    const account = (task.account = new TaskAccount(this.cancelledAt, from));
    account.kept = !this.routeKept && task.mode !== 'inferred' && isKeptTask(task, this.ledger.policy);
    task.watcher?.onCancel?.(task);
    // A sensor that sends its reading and closes the session wants it stored.
    account.kept ||= task.isWrite && this.request.reason === 'closed' && !this.routeKept;
    task.path = undefined;
    if (account.kept) this.proved(task);
    else this.checkSharing(task);
    if (task.beganAfterCancel && task.mode !== 'inferred' && !task.continues) this.#livedAt = from;
    if (task.beganAfterCancel && task.mode === 'waiting') this.#inference.sawNewTimer(task);
    this.reviewSoon();
  }

  proved(task: Task): void {
    if (task.isKept && task.isOpen && task.mode === 'running') this.#kept.started(task.countedUntil);
    this.reviewSoon();
  }

  checkSharing(task: Task): void {
    const how = task.isKept || this.routeKept ? undefined : this.ledger.policy.sharingOf(task);
    if (how) this.share(task, how);
  }

  /** From now on the task's time is kept work. */
  share(task: Task, how: Sharing): void {
    const { account } = task;
    if (!account || account.kept || this.routeKept) return;
    account.kept = account.shared = true;
    this.ledger.emit('foundShared', task, how);
    this.orphans.rest(task);
    this.ledger.holdings.remove(task);
    this.proved(task);
  }

  halt(task: Task, how: Halt): void {
    task.account!.halted = how;
    this.haltCount++;
    this.reacted = true;
    this.ledger.emit('halted', task);
    this.unwinds();
    if (how === 'stopped') return;
    this.request.remove(task);
    Object.assign(task, { ending: 'aborted', endedAt: task.startedAt, watcher: undefined });
    this.#listOther(task);
  }

  unwinds(): void {
    this.#inference.sawHalt(this.ledger.clock.now());
    this.reviewSoon();
  }

  paused(task: Task): void {
    if (task.isOpen) task.account!.pausedAt = this.ledger.clock.now();
    this.reviewSoon();
  }

  sawAnswer(task: Task): void {
    if (!task.isOpen || !this.linger()) return;
    task.account!.answeredAt = this.ledger.clock.now();
    this.reviewSoon();
  }

  ended(task: Task, ending: Ending, at: number = this.ledger.clock.now()): void {
    if (task.ending === 'expired') return this.#overdueEnded(task, at);
    if (!task.isOpen || !task.account) return void this.request.remove(task);
    const { account, mode } = task;
    if (mode === 'running') this.#running(task, at);
    if (mode === 'running' && account.kept) this.#kept.ended();
    account.overdue = mode === 'running' && ending === 'expired' && !account.kept;
    if (account.overdue) this.#overdue++;
    this.request.remove(task);
    this.ledger.holdings.remove(task);
    task.ending = ending;
    task.endedAt = at;
    this.reacted ||= ending === 'aborted';

    // A timer that merely fires has no latency: if that led to work, the inferred task reports it.
    const idle = mode === 'held' || mode === 'queued' || mode === 'unproven' || account.wasHeld;
    if (!idle && (mode !== 'waiting' || ending === 'aborted')) this.#measure(task, at);
    this.orphans.rest(task);
    if (account.halted) this.unwinds();
    if (ending !== 'expired' || !account.overdue) this.#bill(task, at);
    if (mode !== 'inferred' && mode !== 'held' && mode !== 'unproven' && ending !== 'expired') this.#wake(task, at);
    // After the wake, whose subscribers may still need its origin.
    if (!account.orphan && (mode === 'running' || account.halted)) this.#listOther(task);
    this.reviewSoon();
  }

  discarded(task: Task): void {
    if (task.isOpen && (task.isOrphan || (task.isKept && task.mode === 'running'))) return this.ended(task, 'finished');
    this.ledger.holdings.remove(task);
    if (this.request.remove(task)) this.reviewSoon();
  }

  ticked(task: Task): void {
    const { account } = task;
    if (!account || (task.ending && task.ending !== 'expired')) return;
    const now = this.ledger.clock.now();
    if (this.ledger.holdings.has(task)) {
      if (!this.linger()) return;
      this.ledger.holdings.remove(task);
      account.accruedUntil = now;
    }
    if (account.kept) this.#kept.sharedUntil(task, now);
    else {
      this.workedUntil(now);
      this.orphans.sawWork(task, now);
      if (task.mode === 'flowing') this.#ranUntil = now;
    }
    this.#wake(task, now);
    this.reviewSoon();
  }

  handlerBegan(): void {
    if (this.closed) return void (this.request.handlers = undefined);
    this.#handler.state = 'pending';
    this.reviewSoon();
  }

  answered(): void {
    this.answeredAt ??= this.ledger.clock.now();
    this.reviewSoon();
  }

  wrote(origin?: Origin): void {
    const now = (this.#livedAt = this.ledger.clock.now());
    this.#inference.sawEffect(now, now, origin);
    this.reviewSoon();
  }

  wroteFile(operation: string): void {
    this.ledger.emit('wroteFile', this, operation);
  }

  burned(cpuMs: number, from: number, until: number): void {
    if (!this.routeKept) {
      this.#cpuMs = this.cpuMs + cpuMs;
      this.ledger.emit('burned', this, cpuMs);
    }
    // After the answer, CPU that no task explains is as likely a tracer's or a logger's as the handler's.
    if (!this.responseEnded) this.#inference.sawEffect(from, until, undefined);
    this.reviewSoon();
  }

  workedUntil(at: number): void {
    const ms = at - this.lastWorkAt;
    if (ms <= 0) return;
    this.lastWorkAt = at;
    if (this.routeKept) this.#kept.add(ms);
  }

  /** Brings the figures up to `at`. On an idle event loop, this would have been called at `dueAt`. */
  update(at: number, dueAt: number = at): void {
    const pendingAt = this.#handler.look(at);
    if (pendingAt !== undefined) this.#livedAt = at;
    for (const task of this.tasks.slice()) {
      const account = task.account!;
      if (account.answeredAt !== undefined) this.#judgeAnswer(task, account.answeredAt);
      task.watcher?.poll?.(task);
      if (account.pausedAt !== undefined) this.ended(task, 'finished', account.pausedAt);
    }
    if (pendingAt !== undefined) this.#inference.sawReturn(pendingAt, at);
    for (const task of this.tasks) {
      if (task.mode === 'ticking' || task.mode === 'flowing') this.checkSharing(task);
      if (task.mode === 'running') this.#running(task, at);
      if (at > this.graceEndsAt && !task.isKept && !task.account!.suspected) {
        task.account!.suspected = true;
        this.ledger.emit('suspected', task);
      }
    }
    this.#inference.endTurn(at, dueAt);
    if (at >= this.quietSince + this.ledger.policy.quietMs) declareHeld(this);
    if (!this.awaitsBills) this.#bills?.settle(this.closed ? Infinity : at);
  }

  /** Ends, at the watch limit, the tasks that are at work. */
  expire(at: number): void {
    for (const task of this.tasks.slice()) {
      if (task.mode === 'queued' || task.mode === 'unproven') task.discard();
      else if (task.mode !== 'waiting' && (!task.isHolding || task.account!.atWork)) this.ended(task, 'expired', at);
    }
  }

  close(): void {
    declareHeld(this);
    this.request.handlers = undefined;
    this.#bills?.settle(Infinity);
    const reported = this.orphanCount + this.haltCount + (this.unreleased?.length ?? 0);
    const event = this.closed ? reported > this.#reportedAtClose && 'closedAgain' : 'closed';
    this.closed = true;
    this.#reportedAtClose = reported;
    if (event) this.ledger.emit(event, this);
  }

  /** An answer that moved the request on proves that it was waited for. After any other, the real one may be to come. */
  #judgeAnswer(task: Task, at: number): void {
    task.account!.answeredAt = undefined;
    if (this.#livedAt < at) return;
    task.prove();
    this.ended(task, 'finished', at);
  }

  #running(task: Task, at: number): void {
    this.#ranUntil = Math.max(this.#ranUntil, at);
    if (!task.isKept) {
      this.workedUntil(at);
      return this.orphans.sawWork(task, at);
    }
    this.#kept.ranUntil(task, at);
  }

  #measure(task: Task, at: number): void {
    const account = task.account!;
    if (account.measured || account.kept || this.routeKept || task.beganAfterCancel) return;
    account.measured = true;
    this.ledger.emit('stopped', task, at - this.cancelledAt);
  }

  #bill(task: Task, at: number): void {
    if ((task.kind === 'llm' || (task.kind === 'websocket' && task.isOrphan)) && !task.isKept && !this.routeKept)
      (this.#bills ??= new Bills(this.ledger.emit)).add(task, at);
    else task.watcher = undefined;
  }

  #listOther(task: Task): void {
    // An unread stack pins the host's objects.
    task.origin = undefined;
    if ((this.others ??= []).length < MAX_LISTED) this.others.push(task);
  }

  #overdueEnded(task: Task, at: number): void {
    if (!task.account!.overdue) return;
    task.account!.overdue = false;
    this.#overdue--;
    this.orphans.sawWork(task, at);
    this.#bill(task, at);
    this.#wake(task, at);
    this.reviewSoon();
  }

  #wake(task: Task, at: number): void {
    this.#inference.sawWake(task, at, this.routeKept || task.orphan !== undefined);
    if (!task.isKept) this.ledger.emit('woke', task);
  }
}
