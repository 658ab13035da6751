import { Bills } from './bills';
import { Inference } from './inference';
import { isKeptTask, KeptTime } from './kept';
import type { Ledger } from './ledger';
import { NO_TASKS, Orphans } from './orphans';
import type { RequestRecord } from './request';
import { Schedule } from './schedule';
import { type Origin, type Task, TaskAccount } from './task';
import type { Ending } from './types';
import type { Observed } from './views';

const MAX_LISTED_OTHERS = 20;

/** All that one request does after its cancel. */
export class Aftermath implements Observed {
  readonly graceEndsAt: number;
  readonly routeKept: boolean;
  readonly orphans: Orphans;
  readonly inference: Inference = new Inference(this);
  readonly #schedule = new Schedule(this);
  bills: Bills | undefined;
  #keptTime: KeptTime | undefined;
  #overdue = 0;
  lastWorkAt: number;
  keptMs = 0;
  cpuMs = 0;
  responseEnded = false;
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
    this.lastWorkAt = cancelledAt;
    this.routeKept = ledger.policy.isKept(request.route);
    this.orphans = new Orphans(this, ledger.emit);
  }

  get workMs(): number {
    return this.routeKept ? 0 : this.lastWorkAt - this.cancelledAt;
  }

  get tasks(): readonly Task[] {
    return this.request.tasks ?? NO_TASKS;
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
    return [...this.tasks, ...(this.bills?.tasks ?? [])].filter((task) => task.kind === 'llm' && !task.isKept);
  }

  get wantsOrigin(): boolean {
    return this.ledger.clock.now() > this.graceEndsAt && this.inference.wantsOrigin;
  }

  refresh(): void {
    if (!this.closed) this.update(this.ledger.clock.now());
  }

  isBusy(): boolean {
    return this.#overdue > 0 || this.tasks.some((task) => task.mode === 'running' && !task.account?.kept);
  }

  /** Whether a call to a kept target is running outside `keep()`. */
  hasKeptCall(): boolean {
    return this.tasks.some((task) => task.account?.kept && !task.keptByScope);
  }

  /** Makes sure that the ledger watches it. False at the limit on lingering requests. */
  linger(): boolean {
    return this.#schedule.start();
  }

  reviewSoon(): void {
    this.#schedule.reviewSoon();
  }

  admit(task: Task): void {
    const from = Math.max(this.cancelledAt, task.startedAt);
    const account = (task.account = new TaskAccount(from));
    account.kept = !this.routeKept && task.mode !== 'inferred' && isKeptTask(task, this.ledger.policy);
    task.path = undefined;
    if (account.kept && task.mode === 'running') (this.#keptTime ??= new KeptTime()).start(from);
    task.watcher?.onCancel?.(task);
    this.reviewSoon();
  }

  paused(task: Task): void {
    if (task.isOpen) task.account!.pausedAt = this.ledger.clock.now();
    this.reviewSoon();
  }

  ended(task: Task, ending: Ending, at: number = this.ledger.clock.now()): void {
    if (task.ending === 'expired') return this.#overdueEnded(task, at);
    if (!task.isOpen || !task.account) return void this.request.remove(task);
    const { account, mode } = task;
    const { emit } = this.ledger;
    if (mode === 'running') this.#running(task, at);
    if (mode === 'running' && account.kept) this.#keptTime!.running--;
    account.overdue = mode === 'running' && ending === 'expired' && !account.kept;
    if (account.overdue) this.#overdue++;
    this.request.remove(task);
    task.ending = ending;
    task.endedAt = at;
    this.reacted ||= ending === 'aborted';

    // A timer that merely fires has no latency: if that led to work, the inferred task reports it.
    const measured = mode !== 'held' && (mode !== 'waiting' || ending === 'aborted');
    if (measured && !account.kept && !this.routeKept && task.startedAt <= this.cancelledAt) {
      emit('stopped', task, at - this.cancelledAt);
    }
    if (account.orphan) emit('orphanEnded', task);
    else if (mode === 'running') this.#listOther(task);
    if (ending !== 'expired') this.#bill(task, at);
    if (mode !== 'inferred' && mode !== 'held' && ending !== 'expired') this.#wake(task, at);
    this.reviewSoon();
  }

  ticked(task: Task): void {
    if (!task.account) return;
    const now = this.ledger.clock.now();
    if (!task.account.kept) {
      this.workedUntil(now);
      this.orphans.sawWork(task, now);
    }
    this.#wake(task, now);
    this.reviewSoon();
  }

  answered(): void {
    this.responseEnded = true;
    this.reviewSoon();
  }

  wrote(origin?: Origin): void {
    const now = this.ledger.clock.now();
    this.inference.sawEffect(now, now, origin);
    this.reviewSoon();
  }

  burned(cpuMs: number, from: number, until: number): void {
    if (!this.routeKept) {
      this.cpuMs += cpuMs;
      this.ledger.emit('burned', this, cpuMs);
    }
    // After the answer, CPU that no task explains is as likely a tracer's or a logger's as the handler's.
    if (!this.responseEnded) this.inference.sawEffect(from, until, undefined);
    this.reviewSoon();
  }

  workedUntil(at: number): void {
    const ms = at - this.lastWorkAt;
    if (ms <= 0) return;
    this.lastWorkAt = at;
    if (this.routeKept) this.#addKept(ms);
  }

  /** Brings the figures up to `at`. */
  update(at: number): void {
    for (const task of this.tasks.slice()) {
      task.watcher?.poll?.(task);
      const pausedAt = task.account?.pausedAt;
      if (pausedAt !== undefined) this.ended(task, 'finished', pausedAt);
    }
    for (const task of this.tasks) {
      if (task.mode === 'running') this.#running(task, at);
      if (at > this.graceEndsAt && !task.account!.kept && !task.account!.suspected) {
        task.account!.suspected = true;
        this.ledger.emit('suspected', task);
      }
    }
    this.inference.endTurn(at);
    this.bills?.settle(this.closed ? Infinity : at);
  }

  /** Ends, at the watch limit, the tasks that are at work. */
  expire(at: number): void {
    for (const task of this.tasks.slice()) {
      if (task.mode !== 'waiting' && task.mode !== 'held') this.ended(task, 'expired', at);
    }
  }

  close(at: number): void {
    for (const task of this.tasks.filter((open) => open.mode === 'held')) {
      this.ended(task, 'expired', at);
      if (task.account!.kept || this.routeKept) continue;
      (this.unreleased ??= []).push(task);
      this.ledger.emit('unreleased', task);
    }
    this.bills?.settle(Infinity);
    if (this.closed) return;
    this.closed = true;
    this.ledger.emit('closed', this);
  }

  closeNow(): void {
    this.#schedule.closeNow();
  }

  #running(task: Task, at: number): void {
    if (task.account!.kept) return this.#addKept(this.#keptTime!.take(at));
    this.workedUntil(at);
    this.orphans.sawWork(task, at);
  }

  #bill(task: Task, at: number): void {
    if (task.kind === 'llm' && !task.account!.kept && !this.routeKept)
      (this.bills ??= new Bills(this.ledger.emit)).add(task, at);
    else task.watcher = undefined;
  }

  #listOther(task: Task): void {
    // An unread stack pins the host's objects.
    task.origin = undefined;
    if ((this.others ??= []).length < MAX_LISTED_OTHERS) this.others.push(task);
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
    this.inference.sawWake(task, at, this.routeKept || task.orphan !== undefined);
    if (!task.account!.kept) this.ledger.emit('woke', task);
  }

  #addKept(ms: number): void {
    if (ms <= 0) return;
    this.keptMs += ms;
    this.ledger.emit('kept', this, ms);
  }
}
