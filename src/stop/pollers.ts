import { privateField } from '../base/private-field';
import { RecentMap } from '../base/recent-map';
import { now } from '../base/time/now';
import type { RequestRecord, Task } from '../ledger/task';
import { CallContext } from '../observe/tasks/call-context';
import { Context, storage } from '../runtime/context/context';
import { isPending } from '../runtime/patching/promise-state';
import { type Beginning, historyOf } from './history';

// A poller or a token renewer that one request starts for everybody looks just like one that it leaks. The difference
// shows later: only a leak is started again by the next request, while the first one still runs.

const MAX_PLACES = 500;
const MAX_SOURCE_LENGTH = 200;
/** A model call that comes this soon after a cut is an SDK's retry. */
const RETRIES_WITHIN_MS = 10_000;

/** One line's recurring work, over all the requests that start it. */
export class Place {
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

const places = new RecentMap<string, Place>(MAX_PLACES);

function placeOf(request: RequestRecord, what: string): Place {
  const key = `${request.currentRoute()}\n${what}`;
  const place = places.get(key) ?? new Place();
  places.set(key, place);
  return place;
}

/** What a timer's callback, and all that it leads to, runs in. */
export class TimerContext extends Context {
  constructor(
    base: Context,
    /** That of the interval from which it descends, if it does. */
    readonly interval: Place | undefined,
  ) {
    super(base.request, base.mode, base.task, base.scope, base.span);
  }
}

export function timerBehind(context: Context | undefined): TimerContext | undefined {
  const own = context instanceof CallContext ? context.caller : context;
  return own instanceof TimerContext ? own : undefined;
}

/** On an interval, and on a call that may recur. */
const recurrenceOf = privateField<{ place: Place; isCertain: boolean }>();

export function timerSet(context: Context, callback: unknown, interval: Task | undefined): () => Context | undefined {
  const request = context.request!;
  const own = interval && placeOf(request, Function.prototype.toString.call(callback).slice(0, MAX_SOURCE_LENGTH));
  if (own) recurrenceOf.set(interval, { place: own, isCertain: true });
  own?.ranFor(request);
  const place = own ?? timerBehind(context)?.interval;
  return () => {
    own?.ranFor(request);
    historyOf(request).hasSlept ||= !own;
    const current = storage.getStore();
    return current && new TimerContext(current, place);
  };
}

export function callBegan(task: Task, { isFirst, hadSlept }: Beginning): void {
  const { request, kind, target, path = '' } = task;
  const timer = timerBehind(storage.getStore());
  if (timer?.interval) return recurrenceOf.set(task, { place: timer.interval, isCertain: true });
  const isRetry = request.cutShortAt !== undefined && now() - request.cutShortAt < RETRIES_WITHIN_MS;
  if (!hadSlept || (kind === 'llm' && (isFirst || isRetry))) return;
  const place = placeOf(request, `${kind} ${target}${path.split('?', 1)[0]!.slice(0, MAX_SOURCE_LENGTH)}`);
  place.ranFor(request);
  // Libraries retry a model call from a timer too.
  recurrenceOf.set(task, { place, isCertain: timer !== undefined && kind !== 'llm' });
}

export function ownResponseWritten(context: Context): void {
  timerBehind(context)?.interval?.wroteToOwnResponse();
}

export const isProvenOwn = (task: Task): boolean => recurrenceOf.get(task)?.place.isEachRequestsOwn === true;

export function mayBePoller(task: Task): boolean {
  const recurrence = recurrenceOf.get(task);
  if (!recurrence || recurrence.place.isEachRequestsOwn) return false;
  // A loop that the handler itself is waiting for serves that request.
  return recurrence.isCertain || !task.request.handlers?.some((promise) => isPending(promise));
}
