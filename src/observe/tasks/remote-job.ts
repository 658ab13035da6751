// A job at a provider is one task. The calls that start it, stream it and poll it are its parts.
import { config } from '../../base/config';
import { countDrop } from '../../base/diagnostics/drops';
import { RecentMap } from '../../base/recent-map';
import { now } from '../../base/time/now';
import type { Task, TaskWatcher } from '../../ledger/task';
import type { Ending, Spend } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { countCall } from '../llm/all-calls';
import { asEstimate, shareByTime } from '../llm/by-time';
import { idsIn, isOver, type JobApi } from '../llm/job-apis';
import type { Meter } from '../llm/meter';
import { newTask, openLocatedTask } from './open';
import { handOver } from './sharing';

const MAX_JOBS = 5000;
/** By id, and by the address of a job's stream, which need not hold that. */
const byId = new RecentMap<string, RemoteJob>(MAX_JOBS, () => countDrop('jobs'));

/** The job that a call from this context is about. One whose answer has not been parsed yet has no id. */
export function jobAt(host: string, path: string, context: Context): RemoteJob | undefined {
  const own = context.request!.tasks?.find(
    ({ watcher, target }) => watcher instanceof RemoteJob && target === host && watcher.mayBeAt(path),
  );
  const known = byId.size > 0 ? [...idsIn(path), host + path].map((id) => byId.get(id)).find(Boolean) : undefined;
  return known ?? (own?.watcher as RemoteJob | undefined);
}

export class RemoteJob implements TaskWatcher {
  readonly #task: Task;
  #id: string | undefined;
  #streamAddress: string | undefined;
  #isCounted = false;
  #calls = 0;
  /** How many calls to cancel it have had no answer yet. */
  #cancels = 0;
  #lastCallAt = now();
  /** That of the call which saw the job's end. */
  #final: Meter | undefined;
  /** What stands for it once nobody looks at it any more. */
  #forgotten: Task | undefined;

  constructor(
    private readonly api: JobApi,
    private readonly context: Context,
    start: Task,
    readonly first: Meter,
  ) {
    this.#task = this.#newTask('running', start);
    this.#task.watcher = this;
    if (openLocatedTask(this.#task)) this.callBegan(start, first);
  }

  mayBeAt(path: string): boolean {
    return this.#id === undefined && this.api.about.test(path);
  }

  /** False if the call is another request's, or comes too late to be a part of the job. */
  callBegan(call: Task, meter: Meter | undefined): boolean {
    const task = this.#task;
    if (call.request !== task.request && call.request.state === 'open') this.#endAs(handOver);
    if (call.request !== task.request || !task.isOpen) return false;
    call.parent = task;
    if (meter) meter.onRead = () => this.#read(meter);
    // The pause between two polls is the job's time too.
    if (task.mode === 'flowing' && this.#cancels === 0) task.tick();
    if (this.#cancels === 0) task.progress();
    this.#calls++;
    return true;
  }

  /** A start that was refused, or whose answer names no job, has started none. */
  callEnded(meter: Meter | undefined, ending: Ending): void {
    this.#lastCallAt = now();
    if (meter === this.first && meter.wasNeverServed) return this.#endAs((task) => task.end(ending));
    if (--this.#calls === 0) this.#task.stall();
  }

  /** Its time does not count while the provider is being asked to end it. */
  cancelBegan(): void {
    this.#cancels++;
    this.#task.stall();
  }

  cancelEnded(wasAccepted: boolean): void {
    this.#cancels--;
    this.#lastCallAt = now();
    if (wasAccepted) this.#endAs((task) => task.end('aborted'));
    else if (this.#calls > 0) this.#task.progress();
  }

  onCancel(): void {
    this.first.readSoFar();
  }

  poll(task: Task): void {
    const { request, isLate, mode } = task;
    if (!isLate) return;
    this.#learnId(this.first);
    if (task.orphan) this.canTellSpend();
    const isQuiet = now() - Math.max(this.#lastCallAt, task.requestEndedAt) >= config.quietMs;
    if (mode !== 'flowing' || !isQuiet || this.#cancels > 0 || request.hasTimer) return;
    // Its end will not be seen, so it is held for as long as anything is watched.
    const forgotten = this.#newTask('held', task);
    const wasReported = task.cancellation.unreleased?.includes(task);
    const giveUp = (): void => this.#endAs((open) => open.end('aborted'));
    forgotten.watcher = { poll: () => void (now() - forgotten.startedAt > config.watchMs && giveUp()) };
    task.end('finished');
    if (!wasReported) this.#forgotten = openLocatedTask(forgotten);
  }

  canTellSpend(): boolean {
    return (this.#final ?? this.first).isReady;
  }

  spend(): Spend | undefined {
    const { beganAfterCancel, ending } = this.#task;
    const [first, final] = [this.first, this.#final];
    const avoidable = beganAfterCancel ? 'yes' : 'by-endpoint';
    if (final && final !== first && final.hasReport) {
      const whole = final.wholeSpend();
      return whole && { ...shareByTime(whole, this.#task), avoidable };
    }
    const seen = first.spend();
    if (first.wasNeverServed || (final === first && first.hasReport)) return seen && { ...seen, avoidable };
    if (ending === 'aborted' && !this.#task.isOrphan) return undefined;
    const spend = seen ?? first.unknownSpend();
    return spend && { ...spend, output: asEstimate(spend.output), avoidable };
  }

  #newTask(mode: 'running' | 'held', like: Task): Task {
    const task = newTask(this.context, 'llm', like.target, mode);
    return Object.assign(task, { origin: like.origin, path: like.path, hint: 'remote-job' });
  }

  #learnId({ job }: Meter): void {
    if (this.#id !== undefined || job?.id === undefined) return;
    byId.set((this.#id = job.id), this);
    this.#streamAddress = job.streamUrl?.replace(/^https?:\/\/|\?.*/g, '');
    if (this.#streamAddress) byId.set(this.#streamAddress, this);
  }

  #read(meter: Meter): void {
    if (!this.#task.isOpen) return;
    this.#learnId(meter);
    const hasNoJob = meter === this.first && meter.isWhole && !meter.job;
    if (!hasNoJob && !(meter.job && isOver(meter.job.status))) return;
    this.#final = meter;
    if (meter !== this.first && meter.hasReport) this.first.completedBy = meter;
    this.#endAs((task) => task.end('finished'));
  }

  #endAs(end: (task: Task) => void): void {
    if (!this.#isCounted) countCall(this.#task, this.first);
    this.#isCounted = true;
    for (const key of [this.#id, this.#streamAddress]) if (key !== undefined) byId.delete(key);
    for (const task of [this.#task, this.#forgotten]) if (task?.isOpen) end(task);
  }
}
