import type { Aftermath } from './aftermath';
import { type Origin, Task } from './task';

/** An effect this soon after a task's end, or a timer's firing, is put down to it. */
const CONSEQUENCE_MS = 50;
/** Inferred work that shows nothing for this long, and has no timer waiting, is taken to have stopped. */
const SILENCE_MS = 1000;

/**
 * Explains the effects of a cancelled request: a late write, an `end()`, burned CPU. One that no running task accounts
 * for is blamed on the timer that has just fired, or else on the handler. A request has at most one such orphan.
 */
export class Inference {
  #effectFrom = Infinity;
  #effectUntil: number | undefined;
  #effectOrigin: Origin | undefined;
  #wokeAt = Infinity;
  #timer: Task | undefined;
  #orphanSeenAt = -Infinity;
  #keptSeenAt = -Infinity;
  #task: Task | undefined;

  constructor(private readonly aftermath: Aftermath) {}

  sawEffect(from: number, until: number, origin: Origin | undefined): void {
    this.#effectFrom = Math.min(this.#effectFrom, from);
    this.#effectUntil = until;
    this.#effectOrigin ??= origin;
  }

  /** A task ended or ticked, or a timer fired, so the request's code runs next. */
  sawWake(task: Task, at: number, isWaste: boolean): void {
    this.#wokeAt = Math.min(this.#wokeAt, at);
    if (task.mode === 'waiting') this.#timer = task;
    else if (task.account!.kept) this.#keptSeenAt = at;
    else if (isWaste) this.#orphanSeenAt = at;
  }

  /** Whether a call site would be of use for an effect that is seen now. */
  get wantsOrigin(): boolean {
    return !this.#task && !this.#effectOrigin && !this.aftermath.isBusy();
  }

  /** Judges the effects of the turn of the event loop that has just ended. */
  endTurn(now: number): void {
    const until = this.#effectUntil;
    if (until !== undefined) this.#explain(Math.min(this.#effectFrom, this.#wokeAt) - CONSEQUENCE_MS, until);
    this.#effectFrom = this.#wokeAt = Infinity;
    this.#effectUntil = this.#effectOrigin = undefined;

    const task = this.#task;
    if (task?.isOpen && this.#hasStopped(task, now)) this.aftermath.ended(task, 'finished', task.account!.lastWorkAt);
  }

  #explain(since: number, until: number): void {
    const { aftermath } = this;
    const timer = this.#timer && this.#timer.endedAt! >= since ? this.#timer : undefined;
    const busy = aftermath.isBusy() || this.#orphanSeenAt >= since;
    // Relaying a kept stream, or answering once kept work is done, is part of that work.
    if (!busy && !timer && (this.#keptSeenAt >= since || aftermath.hasKeptCall())) return;

    aftermath.workedUntil(until);
    if (busy || until <= aftermath.graceEndsAt) return;
    const task = this.#task?.isOpen || this.#task?.ending === 'expired' ? this.#task : this.#blame(timer);
    if (task) aftermath.orphans.sawWork(task, until);
  }

  #blame(timer: Task | undefined): Task | undefined {
    const { aftermath } = this;
    const earlier = this.#task;
    const lastSeen = Math.max(this.#orphanSeenAt, this.#keptSeenAt, earlier?.endedAt ?? -Infinity);
    const startedAt = Math.max(timer?.startedAt ?? aftermath.cancelledAt, lastSeen);
    const like = earlier ?? timer;
    const task = new Task(
      aftermath.request,
      like?.kind ?? 'handler',
      like?.target ?? 'response',
      'inferred',
      startedAt,
    );
    task.origin = like ? like.origin : this.#effectOrigin;
    task.operation = like?.operation;
    task.signal = like?.signal ?? 'unknown';
    if (!aftermath.ledger.open(task)) return undefined;
    task.account!.repeat = earlier !== undefined;
    this.#task = task;
    return task;
  }

  #hasStopped(task: Task, now: number): boolean {
    const { aftermath } = this;
    if (aftermath.isBusy()) return true;
    const lastWorkAt = task.account!.lastWorkAt ?? now;
    const nextTimer = aftermath.tasks.some(
      (other) => other.mode === 'waiting' && other.startedAt >= lastWorkAt - CONSEQUENCE_MS,
    );
    return aftermath.responseEnded || (!nextTimer && now - lastWorkAt >= SILENCE_MS);
  }
}
