import { stopSettings } from '../../base/config';
import type { RequestRecord } from '../../ledger/task';
import { lockChange, opensTransaction } from '../sql/verbs';

/** Stands for what may be opened on one connection and closed on another: an advisory lock, or MongoDB's transaction. */
const ON_ANY_CONNECTION = {};

export function noteOpenAcrossConnections(request: RequestRecord, isOpen: boolean | undefined): void {
  if (isOpen) (request.transactions ??= new Set()).add(ON_ANY_CONNECTION);
  else if (isOpen === false) request.transactions?.delete(ON_ANY_CONNECTION);
}

/** Whether one connection has a transaction open, and for which request. */
export class Transaction {
  isOpen = false;
  #owner: RequestRecord | undefined;

  /** `driverSaysOpen`: what the driver knew before this statement. */
  sent(verb: string | undefined, sql: unknown, request: RequestRecord | undefined, driverSaysOpen = false): void {
    const change = opensTransaction(verb, sql);
    this.isOpen = change ?? this.isOpen;
    if (request && stopSettings.isOn) noteOpenAcrossConnections(request, lockChange(sql));
    if (!(change ?? (this.isOpen || driverSaysOpen))) return this.disown();
    if (this.#owner && this.#owner !== request && change === undefined) return;
    this.disown();
    if (request) ((this.#owner = request).transactions ??= new Set()).add(this);
  }

  disown(): void {
    this.#owner?.transactions!.delete(this);
    this.#owner = undefined;
  }
}
