import type { CancelRecord } from '../cancel-record';
import type { Stalls } from '../stalls';
import { Task } from '../task';
import { CONSEQUENCE_MS, SILENCE_MS } from '../thresholds';
import type { Origin } from '../types';
import { mayBeAsleepOn, type SleepRecord } from './sleeps';

export type EffectRecord = SleepRecord & Pick<CancelRecord, 'request' | 'grace' | 'tasks' | 'responseEnded' | 'isBusy'>;

/** Where the work that this rule finds is counted. */
export interface WorkCounter {
  readonly quietMs: number;
  /** False if the task is not watched. */
  open(task: Task): boolean;
  requestWorked(until: number): void;
  taskWorked(task: Task, until: number): void;
}

/** Whether a call to a kept target is running outside `keep()`. */
const hasKeptCall = ({ tasks }: EffectRecord): boolean =>
  tasks.some((task) => task.isKept && !task.keptByScope && task.mode === 'running');

/**
 * Explains the effects of a cancelled request: a late write, an `end()`, burned CPU. One that no running task accounts
 * for is blamed on the timer that has just fired, or else on the handler. A request has at most one such orphan.
 */
export class UnexplainedWork {
  #effectFrom = Infinity;
  #effectUntil: number | undefined;
  #effectOrigin: Origin | undefined;
  #wokeAt = Infinity;
  #timer: Task | undefined;
  /** Where the listener was added that has been removed last. */
  #heard: { origin: Origin; at: number } | undefined;
  #orphanSeenAt = -Infinity;
  #keptSeenAt = -Infinity;
  #task: Task | undefined;
  #looping = false;

  constructor(
    private readonly record: EffectRecord,
    private readonly counter: WorkCounter,
    private readonly stalls: Stalls,
  ) {}

  sawEffect(from: number, until: number, origin: Origin | undefined): void {
    this.#effectFrom = Math.min(this.#effectFrom, from);
    this.#effectUntil = Math.max(this.#effectUntil ?? until, until);
    this.#effectOrigin ??= origin;
  }

  /** A task ended or ticked, or a timer fired, so the request's code runs next. */
  sawWake(task: Task, at: number, isWaste: boolean): void {
    this.#wokeAt = Math.min(this.#wokeAt, at);
    // A heartbeat would keep the sampling on for good.
    if (task.mode !== 'ticking') this.stalls.watchFor(CONSEQUENCE_MS);
    // Waiting in a queue is no work, and neither is giving up when the turn comes.
    if (task.isKept || task.mode === 'queued') this.#keptSeenAt = at;
    else if (task.mode === 'waiting') this.#timer = task;
    else if (isWaste) this.#orphanSeenAt = at;
    // Each further sleep of a loop that has been found out.
    if (task.mode === 'waiting' && this.#looping && task.operation && task.ending === 'finished')
      this.sawEffect(at, at, undefined);
  }

  sawListenerGo({ origin }: Task, at: number): void {
    if (origin) this.#heard = { origin, at };
  }

  /** A timer that fires only for the user's code to set the next is a loop at work. */
  sawNewTimer(next: Task): void {
    const fired = this.#timerFired;
    if (!fired || !next.origin?.site || next.origin.inLibrary) return;
    if (!(fired.operation && next.operation) && fired.origin?.site !== next.origin.site) return;
    fired.origin ??= next.origin;
    this.#looping = true;
    this.sawEffect(next.startedAt, next.startedAt, undefined);
  }

  sawReturn(at: number): void {
    // One that wakes from a sleep only to see that its client has gone has done no work.
    if (this.#timerFired && !this.record.request.answersByReturning) return;
    if (at > this.record.cancelledAt) this.sawEffect(at, at, undefined);
  }

  /** The timer that has fired in this turn. */
  get #timerFired(): Task | undefined {
    const timer = this.#timer;
    return timer?.ending === 'finished' && timer.endedAt! >= this.#wokeAt ? timer : undefined;
  }

  /** Whether a call site would be of use for an effect that is seen now. */
  get wantsOrigin(): boolean {
    return !this.#task && !this.#effectOrigin && !this.record.isBusy();
  }

  /** Judges the effects of the turn of the event loop that has just ended. */
  endTurn(now: number): void {
    const until = this.#effectUntil;
    // A result that a queue hands back through timers is late by as much as the event loop is.
    if (until !== undefined)
      this.#explain(this.stalls.before(Math.min(this.#effectFrom, this.#wokeAt), CONSEQUENCE_MS), until);
    this.#effectFrom = this.#wokeAt = Infinity;
    this.#effectUntil = this.#effectOrigin = undefined;

    const task = this.#task;
    if (task?.isOpen && this.#hasStopped(task, now)) task.endAt(task.life!.lastWorkAt, 'finished');
  }

  #explain(since: number, until: number): void {
    const { record } = this;
    const timer = this.#timer && this.#timer.endedAt! >= since ? this.#timer : undefined;
    // An abort's error can take several turns to become an answer. What follows a later sleep is new work.
    const isUnwinding = until <= record.grace.unwindingEndsAt && (!timer || record.grace.unwindingSince >= since);
    if (timer?.isKept || isUnwinding) return;
    const busy = record.isBusy() || this.#orphanSeenAt >= since;
    // Relaying a kept stream, or answering once kept work is done, is part of that work.
    if (!busy && !timer && (this.#keptSeenAt >= since || hasKeptCall(record))) return;

    this.counter.requestWorked(until);
    if (busy || until <= record.graceEndsAt) return;
    const task = this.#task?.isOpen || this.#task?.ending === 'expired' ? this.#task : this.#blame(timer, since);
    if (task) this.counter.taskWorked(task, until);
  }

  #blame(timer: Task | undefined, since: number): Task | undefined {
    const { record } = this;
    const earlier = this.#task;
    const lastSeen = Math.max(this.#orphanSeenAt, this.#keptSeenAt, earlier?.endedAt ?? -Infinity);
    const startedAt = Math.max(timer?.startedAt ?? record.cancelledAt, lastSeen);
    const like = earlier ?? timer;
    const task = new Task(record.request, like?.kind ?? 'handler', like?.target ?? 'response', 'inferred', startedAt);
    task.origin = like ? like.origin : (this.#awaitedEvent(since) ?? this.#effectOrigin);
    task.operation = like?.operation;
    task.signal = like?.signal ?? 'unknown';
    if (!this.counter.open(task)) return undefined;
    if (task.isKept) return void task.discard();
    task.life!.isRepeat = earlier !== undefined;
    this.#task = task;
    return task;
  }

  /** A listener that goes just as the handler moves on is what the handler has waited for. */
  #awaitedEvent(since: number): Origin | undefined {
    for (const task of this.record.tasks.filter(({ kind }) => kind === 'listener')) task.poll();
    return this.#heard && this.#heard.at >= since && this.#heard.origin.site ? this.#heard.origin : undefined;
  }

  #hasStopped(task: Task, now: number): boolean {
    const { record } = this;
    if (record.isBusy()) return true;
    const lastWorkAt = task.life!.lastWorkAt ?? now;
    const nextTimer = record.tasks.some(
      (other) => other.startedAt >= lastWorkAt - CONSEQUENCE_MS && mayBeAsleepOn(record, other, this.counter.quietMs),
    );
    return !nextTimer && (record.responseEnded || record.handler === 'returned' || now - lastWorkAt >= SILENCE_MS);
  }
}
