import type { Context } from '../context/context';
import { hostIsExporting } from '../context/host-otel';
import type { Origin, Task } from '../ledger/task';
import type { Ending, SignalUse, Spend, TaskWatcher } from '../ledger/types';
import type { Meter } from '../llm/meter';
import { newTask, openLocatedTask, openTask } from './open';

// Datadog's and Sentry's reports. OpenTelemetry's exporters mark their context instead.
const TELEMETRY_PATH = /^\/(v0\.\d\/(traces|stats|config)|telemetry\/proxy\/|api\/\d+\/envelope\/)/;

/** Filled in by the llm probe. It gives a meter for a POST that looks like an LLM's. */
export const metering: { begin?(task: Task, path: string): Meter | undefined } = {};

export interface CallDetails {
  method: string;
  /** With its port, unless that is the default. */
  host: string;
  path: string;
  signal: SignalUse;
  /** Looked at after a cancel: undici reports an abort only once it has a connection. */
  abortSignal?: AbortSignal | undefined;
  /** Given by a probe that has already decided on a stack trace, at a place nearer to the host's code. */
  located?: { origin: Origin | undefined } | undefined;
}

/** One outbound HTTP call, through whichever client. It lasts until its response's body ends. */
export class Outbound implements TaskWatcher {
  #signal: AbortSignal | undefined;

  private constructor(
    readonly task: Task,
    /** Only for a call that looks like an LLM's. */
    readonly meter: Meter | undefined,
  ) {}

  static open(context: Context, details: CallDetails): Outbound | undefined {
    const { method, host, path } = details;
    if (hostIsExporting() || TELEMETRY_PATH.test(path)) return undefined;
    const task = newTask(context, 'http', host);
    task.path = path;
    task.operation = method;
    task.signal = details.signal;
    task.origin = details.located?.origin;
    const meter = method === 'POST' ? metering.begin?.(task, path) : undefined;
    const call = new Outbound(task, meter);
    call.#signal = details.abortSignal;
    task.watcher = call;
    return (details.located ? openLocatedTask(task) : openTask(task)) && call;
  }

  get wasAborted(): boolean {
    return this.#signal?.aborted === true;
  }

  end(ending: Ending): void {
    this.#signal = undefined;
    this.meter?.end(ending);
    this.task.end(ending);
  }

  onCancel(): void {
    this.meter?.confirm();
  }

  poll(): void {
    if (!this.task.isCancelled) return;
    if (this.wasAborted) this.end('aborted');
    else this.meter?.confirm();
  }

  spend(): Spend | undefined {
    return this.meter?.spend();
  }
}
