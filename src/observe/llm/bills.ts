// Each request's LLM calls, for `usage()`. A process that has not loaded the API only counts them.
import { state } from '../../base/config/state';
import { countDrop } from '../../base/diagnostics/drops';
import { slot } from '../../ledger/slots';
import type { RequestRecord } from '../../ledger/task';
import type { Spend } from '../../ledger/types';

const MAX_CALLS = 1000;
const ADD_UP_FROM = 50;

export interface BilledCall {
  readonly hasEnded: boolean;
  /** `wholeSpend` can answer without holding up the host. */
  readonly isReady: boolean;
  confirm(): void;
  readSoFar(): void;
  wholeSpend(): Spend | undefined;
}

export interface Total {
  inputTokens: number;
  outputTokens: number;
  costUsd: number | null;
  estimated: boolean;
}

export interface Bill {
  calls: Set<BilledCall>;
  /** Of the calls that are no longer listed. */
  earlier: Total;
}

const bills = slot<Bill>();
/** How many of a request's LLM calls `usage()` knows nothing of. */
const unreadCalls = slot<number>();

export const hasUnreadCalls = (request: RequestRecord): boolean => unreadCalls.get(request)! > 0;

export function noteUnreadCall(request: RequestRecord, change = 1): void {
  unreadCalls.set(request, (unreadCalls.get(request) ?? 0) + change);
}

const NOTHING: Total = { inputTokens: 0, outputTokens: 0, costUsd: 0, estimated: false };

export function billOf(request: RequestRecord): Bill {
  if (!bills.get(request)) bills.set(request, { calls: new Set(), earlier: NOTHING });
  return bills.get(request)!;
}

export function addCall(total: Total, call: BilledCall): Total {
  const spend = call.wholeSpend();
  if (!spend) return call.hasEnded ? total : { ...total, estimated: true };
  const { input, output, costUsd } = spend;
  const isBlank = input === 'unknown' && output === 'unknown' && !costUsd;
  return {
    inputTokens: total.inputTokens + (input === 'unknown' ? 0 : input.tokens),
    outputTokens: total.outputTokens + (output === 'unknown' ? 0 : output.tokens),
    costUsd: total.costUsd === null || costUsd === undefined || isBlank ? null : total.costUsd + costUsd,
    estimated:
      total.estimated ||
      !call.hasEnded ||
      [input, output].some((side) => side === 'unknown' || side.accuracy === 'estimated'),
  };
}

/** A session can make calls for hours, so those that are over become one total. */
function addUp(bill: Bill): void {
  for (const call of bill.calls) {
    if (!call.hasEnded || !call.isReady || bill.calls.size < ADD_UP_FROM) continue;
    bill.earlier = addCall(bill.earlier, call);
    bill.calls.delete(call);
  }
}

function list(request: RequestRecord, call: BilledCall): boolean {
  const bill = billOf(request);
  if (bill.calls.size >= ADD_UP_FROM) addUp(bill);
  if (bill.calls.size < MAX_CALLS) return Boolean(bill.calls.add(call));
  countDrop('usage');
  return false;
}

export function beginBill(request: RequestRecord, call: BilledCall): void {
  if (!state.usesApi || !list(request, call)) noteUnreadCall(request);
}

/** Whether the call must be read. One that began before the API was loaded may still have all its bytes. */
export function endBill(request: RequestRecord, call: BilledCall): boolean {
  if (!state.usesApi) return false;
  if (billOf(request).calls.has(call)) return true;
  if (request.state !== 'open' || !list(request, call)) return false;
  noteUnreadCall(request, -1);
  return true;
}
