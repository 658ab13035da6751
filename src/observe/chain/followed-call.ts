import { countDrop } from '../../base/diagnostics/drops';
import { now } from '../../base/time/now';
import type { Task } from '../../ledger/task';
import type { Downstream } from '../../ledger/types';
import { spendsAfter } from './bill';
import { breaker } from './breaker';
import type { Followed } from './ports';
import { decode, MAX_JSON_BYTES, type Report } from './report';
import { type Ask, unseal } from './seal';

const MAX_SEALED_LENGTH = 2 * MAX_JSON_BYTES;
const NO_REPORT: Downstream = { services: [], wrote: false, isComplete: false, spends: [] };

const downstreamOf = breaker.whileOn((report: Report | undefined, task: Task): Downstream => {
  if (!report) return NO_REPORT;
  const { services, wrote, isComplete, lines } = report;
  return { services, wrote, isComplete, spends: spendsAfter(lines, task.requestEndedAt) };
});

/** Its report stays sealed until somebody needs it, which in a healthy request at the top of a chain is never. */
export class FollowedCall implements Followed {
  readonly #ask: Ask;
  #sentAt = now();
  #arrivedAt = 0;
  #sealed: string | undefined;
  #report: Report | undefined;

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  get ask(): string {
    return this.#ask.header;
  }

  sent(): void {
    this.#sentAt = now();
  }

  received(sealed: unknown): void {
    const text = typeof sealed === 'string' || Buffer.isBuffer(sealed) ? sealed : undefined;
    if (!text || text.length > MAX_SEALED_LENGTH) return countDrop('chain');
    this.#sealed = text.toString();
    this.#arrivedAt = now();
  }

  get report(): Report | undefined {
    if (this.#sealed === undefined) return this.#report;
    const json = unseal(this.#ask, this.#sealed);
    this.#sealed = undefined;
    this.#report = json === undefined ? undefined : decode(json, this.#sentAt, this.#arrivedAt);
    if (!this.#report) countDrop('chain');
    return this.#report;
  }

  get hasReport(): boolean {
    return this.report !== undefined;
  }

  downstream(task: Task): Downstream | undefined {
    return downstreamOf(this.report, task);
  }
}
