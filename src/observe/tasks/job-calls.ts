// What one HTTP call has to do with a remote job.
import type { Task } from '../../ledger/task';
import type { Ending } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { providerIdAt } from '../llm/hosts';
import { hasCancelled, JOB_APIS, type JobApi, looksLikeCancel } from '../llm/job-apis';
import type { Meter } from '../llm/meter';
import { meterPoll } from '../llm/metering';
import type { Header } from '../llm/recognise';
import { jobAt, RemoteJob } from './remote-job';

let anyJobs = false;

export const jobApiOf = (path: string, host: string, header: Header): JobApi | undefined =>
  JOB_APIS.find(({ starts }) => starts(path, host, header));

export class JobCall {
  #hasEnded = false;

  constructor(
    private readonly job: RemoteJob,
    /** A call that cancels the job has none. */
    readonly meter: Meter | undefined,
  ) {}

  /** Call it once the body of a POST that may start a job is known. */
  static start(api: JobApi, context: Context, task: Task, meter: Meter): JobCall | undefined {
    if (!task.isOpen || (api.flag && !meter.asksFor(api.flag))) return undefined;
    meter.confirm();
    if (task.kind !== 'llm') return undefined;
    anyJobs = true;
    // An abort would lose the job's id, and save nothing.
    meter.api.isOnlyCounted ||= !task.isLate;
    return new JobCall(new RemoteJob(api, context, task, meter), meter);
  }

  /** For any other call, before its task is opened. One that cancels a known job, or a provider's, is cleanup. */
  static about(method: string, path: string, context: Context, task: Task): JobCall | undefined {
    const cancels = looksLikeCancel(method, path);
    const job = anyJobs && (cancels || method === 'GET') ? jobAt(task.target, path, context) : undefined;
    if (cancels && (job ?? providerIdAt(task.target, path))) task.keptByScope = true;
    if (cancels) return job && new JobCall(job, undefined);
    const meter = job && meterPoll(task, job.first);
    return meter && job!.callBegan(task, meter) ? new JobCall(job!, meter) : undefined;
  }

  /** Its task has been opened. */
  began(): void {
    if (!this.meter) this.job.cancelBegan();
  }

  end(ending: Ending, status: number | undefined): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (this.meter) this.job.callEnded(this.meter, ending);
    else this.job.cancelEnded(status !== undefined && hasCancelled(status));
  }
}
