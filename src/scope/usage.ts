import { state } from '../base/config/state';
import { isProbeOn } from '../base/diagnostics/breaker';
import { warnOnce } from '../base/diagnostics/log';
import type { RequestRecord } from '../ledger/task';
import { addCall, billOf, hasUnreadCalls } from '../observe/llm/bills';
import { newTask } from '../observe/tasks/open';
import { pause } from '../runtime/clock';
import { Context } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';

/** The price table takes some 80 ms to load, once. */
const READY_POLL_MS = 10;

/** Over all of a request's LLM calls so far. The numbers are null if the agent has not seen them all. */
export interface Usage {
  inputTokens: number | null;
  outputTokens: number | null;
  /** Also null if a model has no price. */
  costUsd: number | null;
  /** Some call was cut, is still running, or did not state all of its usage. */
  estimated: boolean;
}

function whyUnknown(request: RequestRecord): string | undefined {
  if (!state.active) return 'the agent is off. Start Node with "--require postcancel/register"';
  const off = ['llm', 'fetch', 'http', 'http2'].find((probe) => !isProbeOn(probe));
  if (off) return `the ${off} probe is off`;
  return hasUnreadCalls(request)
    ? 'a call was not read. Import postcancel at start-up, and make the calls before the response ends'
    : undefined;
}

export async function usageOf(request: RequestRecord): Promise<Usage> {
  const why = whyUnknown(request);
  if (why) {
    warnOnce('usage', `usage() gives null, because ${why}.`);
    return { inputTokens: null, outputTokens: null, costUsd: null, estimated: true };
  }
  const bill = billOf(request);
  for (const call of bill.calls) {
    call.confirm();
    call.readSoFar();
  }
  // The handler's wait for this is no waste.
  const wait = Object.assign(newTask(new Context(request), 'spawn', 'usage'), { keptByScope: true });
  if (request.cancellation) ledger.open(wait);
  while (![...bill.calls].every((call) => call.isReady)) await pause(READY_POLL_MS, true);
  const total = [...bill.calls].reduce((sum, call) => addCall(sum, call), { ...bill.earlier });
  if (wait.isOpen) wait.end('finished');
  return total;
}
