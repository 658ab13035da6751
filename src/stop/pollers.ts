import { guard } from '../base/diagnostics/faults';
import { RouteTable } from '../base/route-memory';
import { now } from '../base/time/now';
import { slot } from '../ledger/slots';
import type { RequestRecord, Task } from '../ledger/task';
import type { Timeout } from '../observe/handles';
import { CallContext } from '../observe/tasks/call-context';
import { applyIn, Context, storage } from '../runtime/context/context';
import { cutShortAt } from '../runtime/cuts';
import { type Beginning, historyOf } from './history';

// A poller or a token renewer that one request starts for everybody looks just like one that it leaks. The difference
// shows later: only a leak is started again by the next request, while the first one still runs.

const MAX_SOURCE_LENGTH = 200;
/** A model call that comes this soon after a cut is an SDK's retry. */
const RETRIES_WITHIN_MS = 10_000;

/** One line's recurring work, over all the requests that start it. */
export class Recurrence {
  /** Two requests have had it going at once. */
  #ranSideBySide = false;
  /** Not one for each ticker or room: two asked for the same address, or it writes to its own request's response. */
  #isForOneClient = false;
  #latest: WeakRef<RequestRecord> | undefined;
  readonly #seen = new WeakSet<RequestRecord>();

  get isEachRequestsOwn(): boolean {
    return this.#ranSideBySide && this.#isForOneClient;
  }

  ranFor(request: RequestRecord): void {
    const other = this.#latest?.deref();
    if (other === request || this.isEachRequestsOwn) return;
    if (other && this.#seen.has(request)) {
      this.#ranSideBySide = true;
      this.#isForOneClient ||= historyOf(other).address === historyOf(request).address;
    }
    this.#seen.add(request);
    this.#latest = new WeakRef(request);
  }

  wroteToOwnResponse(): void {
    this.#isForOneClient = true;
  }
}

const known = new RouteTable<Recurrence>();

function recurrenceAt(request: RequestRecord, what: string): Recurrence {
  const route = request.currentRoute();
  return known.set(route, what, known.get(route, what) ?? new Recurrence());
}

/** What a timer's callback, and all that it leads to, runs in. */
export class TimerContext extends Context {
  constructor(
    base: Context,
    /** That of the interval from which it descends, if it does. */
    readonly interval: Recurrence | undefined,
  ) {
    super(base.request, base.mode, base.task, base.scope, base.span);
  }
}

export function timerBehind(context: Context | undefined): TimerContext | undefined {
  const own = context instanceof CallContext ? context.caller : context;
  return own instanceof TimerContext ? own : undefined;
}

/** On an interval, and on a call that may recur. */
const recurrenceOf = slot<{ recurrence: Recurrence; isCertain: boolean }>();

/** What runs from a timer must be known as such, since it may be a poller that serves everybody. */
export function timerSet(timer: Timeout, context: Context, interval: Task | undefined): void {
  const callback = timer._onTimeout!;
  const request = context.request!;
  const own = interval && recurrenceAt(request, Function.prototype.toString.call(callback).slice(0, MAX_SOURCE_LENGTH));
  if (own) recurrenceOf.set(interval, { recurrence: own, isCertain: true });
  own?.ranFor(request);
  const recurrence = own ?? timerBehind(context)?.interval;
  const fired = guard('stop', () => {
    own?.ranFor(request);
    historyOf(request).hasSlept ||= !own;
    const current = storage.getStore();
    return current && new TimerContext(current, recurrence);
  });
  timer._onTimeout = function (this: unknown, ...args) {
    return applyIn(fired(), callback, this, args);
  };
}

export function callBegan(task: Task, { isFirst, hadSlept }: Beginning): void {
  const { request, kind, target, path = '' } = task;
  const timer = timerBehind(storage.getStore());
  if (timer?.interval) return recurrenceOf.set(task, { recurrence: timer.interval, isCertain: true });
  const isRetry = now() - cutShortAt.get(request)! < RETRIES_WITHIN_MS;
  if (!hadSlept || (kind === 'llm' && (isFirst || isRetry))) return;
  const recurrence = recurrenceAt(request, `${kind} ${target}${path.split('?', 1)[0]!.slice(0, MAX_SOURCE_LENGTH)}`);
  recurrence.ranFor(request);
  // Libraries retry a model call from a timer too.
  recurrenceOf.set(task, { recurrence, isCertain: timer !== undefined && kind !== 'llm' });
}

export function ownResponseWritten(context: Context): void {
  timerBehind(context)?.interval?.wroteToOwnResponse();
}

export const isProvenOwn = (task: Task): boolean => recurrenceOf.get(task)?.recurrence.isEachRequestsOwn === true;

export function mayBePoller(task: Task): boolean {
  const found = recurrenceOf.get(task);
  if (!found || found.recurrence.isEachRequestsOwn) return false;
  // A loop that the handler itself is waiting for serves that request.
  return found.isCertain || !task.cancellation.awaitsHandler;
}
