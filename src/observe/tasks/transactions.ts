import { slot } from '../../ledger/slots';
import type { RequestRecord } from '../../ledger/task';
import type { RequestView } from '../../ledger/views';
import { activity } from '../ports';
import { opensTransaction } from '../sql/verbs';

/** On a request: how many transactions and locks it has open, by their connection or, if they have none, their sort. */
const openIn = slot<Map<Transaction | string, number>>();

export const isInTransaction = (request: RequestView): boolean => Boolean(openIn.get(request)?.size);

/** Such things nest, so they are counted. A change of -Infinity closes all of them. */
export function countOpen(request: RequestRecord, what: Transaction | string, change: number): void {
  if (change === 0) return;
  const open = openIn.get(request) ?? new Map<Transaction | string, number>();
  const count = change === -Infinity ? 0 : (open.get(what) ?? 0) + change;
  if (count > 0) openIn.set(request, open.set(what, count));
  else open.delete(what);
}

/** Whether one connection has a transaction open, and for which request. */
export class Transaction {
  isOpen = false;
  #owner: RequestRecord | undefined;

  /** `driverSaysOpen`: what the driver knew before this statement. */
  sent(verb: string | undefined, sql: unknown, request: RequestRecord | undefined, driverSaysOpen = false): void {
    const change = opensTransaction(verb, sql);
    this.isOpen = change ?? this.isOpen;
    if (request) activity?.statementSent(request, sql);
    if (!(change ?? (this.isOpen || driverSaysOpen))) return this.disown();
    if (this.#owner && this.#owner !== request && change === undefined) return;
    this.disown();
    if (request) countOpen((this.#owner = request), this, 1);
  }

  disown(): void {
    if (this.#owner) countOpen(this.#owner, this, -Infinity);
    this.#owner = undefined;
  }
}
