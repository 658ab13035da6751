// What a request has done here and further down, for the caller that has asked.
import { config } from '../../base/config';
import { countDrop } from '../../base/diagnostics/drops';
import { serviceName } from '../../base/service-name';
import { now } from '../../base/time/now';
import { isKeptTask } from '../../ledger/rules/kept';
import type { RequestRecord, Task } from '../../ledger/task';
import { keepPolicy } from '../../runtime/keep-policy';
import { Pace } from '../llm/pace';
import { isTableReady } from '../llm/table';
import { Bill } from './bill';
import { breaker } from './breaker';
import type { FollowedCall } from './followed-call';
import { type Account, followedOf, type MeteredCall } from './ports';
import { encode, MAX_SERVICES, type Report } from './report';
import { type Ask, seal } from './seal';

const ADD_UP_FROM = 16;
const MAX_CALLS = 1000;
const MAY_MATTER = new Set(['http', 'llm', 'db', 'socket', 'browser']);
/** Nothing shows what these do, and anything in doubt is a write. */
const MAY_WRITE = new Set(['process', 'websocket']);

const policy = keepPolicy(config.keep);
const safely = breaker.whileOn(<Result>(step: () => Result) => step());

export class RequestAccount implements Account {
  /** Set by whatever carries the report, to be called as the response ends. */
  onEnd: (() => void) | undefined;
  isEnding = false;
  /** Those that have not been added up. */
  #calls: Map<Task, MeteredCall | undefined> | undefined;
  #bill: Bill | undefined;
  readonly #services: Report['services'] = [];
  #wrote = false;
  #isComplete = true;
  #isReported = false;

  constructor(
    private readonly request: RequestRecord,
    readonly ask: Ask,
  ) {}

  saw(task: Task, meter?: MeteredCall): void {
    if (MAY_WRITE.has(task.kind)) this.#wrote = true;
    if (!this.#isReported && MAY_MATTER.has(task.kind)) safely(() => this.#list(task, meter));
  }

  sawWrite(): void {
    this.#wrote = true;
  }

  willEnd(): void {
    this.isEnding = true;
    this.onEnd?.();
  }

  /** The sealed report. It is made once, and lets go of the request's calls. */
  report(): string | undefined {
    if (this.#isReported) return undefined;
    this.#isReported = true;
    return safely(() => this.#seal()) as string | undefined;
  }

  #list(task: Task, meter: MeteredCall | undefined): void {
    const calls = (this.#calls ??= new Map<Task, MeteredCall | undefined>());
    if (calls.size >= ADD_UP_FROM && calls.size % ADD_UP_FROM === 0)
      for (const [earlier, itsMeter] of calls) if (!earlier.isOpen && earlier !== task) this.#addUp(earlier, itsMeter);
    if (calls.size >= MAX_CALLS) {
      [this.#wrote, this.#isComplete] = [true, false];
      return countDrop('chain');
    }
    calls.set(task, meter ?? calls.get(task));
    if (!meter) return;
    meter.pace = new Pace(task.startedAt);
    // Asking starts the price table, so that it is there when the answer ends.
    isTableReady();
  }

  #addUp(task: Task, meter: MeteredCall | undefined): void {
    this.#calls!.delete(task);
    const followed = followedOf.get(task) as FollowedCall | undefined;
    const below = followed?.report;
    meter?.confirm();
    this.#wrote ||= below ? below.wrote : task.isWrite;
    // A request that has seen a cancel of its own books what follows it.
    if (isKeptTask(task, policy) || policy.isKept(this.request.route) || (task.isLate && task.isOrphan)) return;
    for (const named of below?.services ?? []) this.#name(named);
    if (meter?.isModelCall) {
      meter.readSoFar();
      this.#isComplete &&= this.isEnding || meter.hasEnded || meter.hasReport;
      (this.#bill ??= new Bill()).addCall(meter, task.startedAt, now());
    } else if (followed) {
      this.#isComplete &&= below?.isComplete === true;
      for (const line of below?.lines ?? []) (this.#bill ??= new Bill()).add(line);
    }
  }

  #name(named: Report['services'][number]): void {
    const isKnown = this.#services.some(({ service, route }) => service === named.service && route === named.route);
    if (!isKnown && this.#services.length < MAX_SERVICES - 1) this.#services.push(named);
  }

  #seal(): string {
    const own = { service: serviceName(), route: this.request.currentRoute() };
    for (const [task, meter] of this.#calls ?? []) this.#addUp(task, meter);
    const services = [own, ...this.#services];
    const report = { services, wrote: this.#wrote, isComplete: this.#isComplete, lines: this.#bill?.lines ?? [] };
    return seal(this.ask, encode(report, this.request.startedAt, now()));
  }
}
