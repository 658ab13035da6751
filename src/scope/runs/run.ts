import { config } from '../../base/config';
import { guard } from '../../base/diagnostics/faults';
import { now } from '../../base/time/now';
import type { OutcomeKeeper } from '../../ledger/request';
import type { RequestRecord } from '../../ledger/task';
import type { CancelReason, ScheduledCall } from '../../ledger/types';
import { after } from '../../runtime/clock';
import { ledger } from '../../runtime/ledger';
import { isRun } from './mark';

/** How often a run with no client is looked at. One that has been idle twice running is over. */
const LOOK_EVERY_MS = 100;
const ASK_ELSEWHERE_EVERY_MS = 500;

/** A client of the run in another process: it is there or has just left, it has had its answer, or it cannot be asked. */
export type Presence = 'none' | 'attached' | 'served' | 'unknown';

/** The run as other processes can reach it. */
export interface Published {
  presence(): Promise<Presence>;
  withdraw(): void;
}

/** A request's work under an id. It puts off the request's outcome for as long as some client may want that work. */
export class Run implements OutcomeKeeper {
  published: Published | undefined;
  readonly #clients: Set<RequestRecord>;
  /** Some client has had a whole answer. */
  #isServed = false;
  #isOver = false;
  #wasIdle = false;
  #aloneSince = 0;
  #askedAt = 0;
  #elsewhere: Presence = 'none';
  #timer: ScheduledCall | undefined;

  constructor(
    readonly request: RequestRecord,
    public withinMs: number,
    private readonly onEnd: () => void,
  ) {
    this.#clients = new Set([request]);
    isRun.set(request, true);
  }

  readonly putsOff = guard('runs', (outcome: 'completed' | CancelReason): boolean => {
    // Naming it also gives it its status.
    this.request.currentRoute();
    // Once its own client has gone, the end of that connection says nothing more.
    const isStale = outcome === 'destroyed' && !this.#clients.has(this.request);
    const isClients = isStale || outcome === 'completed' || outcome === 'client-gone' || outcome === 'closed';
    const hasFailed = outcome === 'completed' && this.request.status! >= 400 && this.#clients.has(this.request);
    if (isClients && !hasFailed && !this.#isOver) this.detach(this.request, outcome === 'completed');
    else this.#end();
    return !this.#isOver;
  });

  attach(client: RequestRecord): void {
    this.#clients.add(client);
    this.#timer?.cancel();
  }

  detach(client: RequestRecord, wasServed: boolean): void {
    if (!this.#clients.delete(client) || this.#isOver) return;
    this.#isServed ||= wasServed;
    if (this.#clients.size > 0) return;
    this.#aloneSince = now();
    this.#wasIdle = false;
    this.#lookIn(0);
  }

  cancel(reason: CancelReason): void {
    this.#end();
    ledger.cancel(this.request, reason);
  }

  #end(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#timer?.cancel();
    this.#clients.clear();
    this.published?.withdraw();
    this.onEnd();
  }

  get #isAtWork(): boolean {
    const { tasks = [] } = this.request;
    const isRunning = tasks.some(
      ({ mode, keptByScope, hint }) => (mode === 'running' || hint === 'remote-job') && !keptByScope,
    );
    return isRunning || ledger.awaitsHandler(this.request);
  }

  #lookIn(ms: number): void {
    this.#timer?.cancel();
    this.#timer = after(ms, () => void this.#look());
  }

  async #look(): Promise<void> {
    const timer = this.#timer;
    const isDue = now() >= this.#aloneSince + this.withinMs;
    if (this.published && (isDue || now() - this.#askedAt >= ASK_ELSEWHERE_EVERY_MS)) {
      this.#askedAt = now();
      this.#elsewhere = await this.published.presence();
    }
    if (timer === this.#timer && !this.#isOver && this.#clients.size === 0) this.#decide(isDue);
  }

  readonly #decide = guard('runs', (isDue: boolean): void => {
    const [aloneMs, isAtWork] = [now() - this.#aloneSince, this.#isAtWork];
    const isIdle = !isAtWork && !this.request.hasTimer;
    this.#isServed ||= this.#elsewhere === 'served';
    // Without Redis, nothing proves that the client has not come back elsewhere.
    const isWanted =
      this.#elsewhere === 'unknown' ? aloneMs < this.withinMs + config.watchMs : this.#elsewhere !== 'none';
    if (this.#isServed && ((isIdle && this.#wasIdle) || (isDue && !isAtWork))) {
      this.#end();
      return ledger.complete(this.request);
    }
    if (isDue && !isWanted) return this.cancel('client-gone');
    this.#wasIdle = isIdle;
    const untilDue = isDue ? ASK_ELSEWHERE_EVERY_MS : this.withinMs - aloneMs;
    this.#lookIn(Math.min(untilDue, this.#isServed ? LOOK_EVERY_MS : ASK_ELSEWHERE_EVERY_MS));
  });
}
