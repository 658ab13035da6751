import type { RequestRecord } from '../../ledger/task';
import { Context, storage, watchedContext } from '../../runtime/context/context';
import { ledger } from '../../runtime/ledger';

const UNOWNED = new Context(ledger.unownedRequest);

export const isUnowned = (request: RequestRecord | undefined): boolean => request === ledger.unownedRequest;

/** Who a call that is made now belongs to. A loop that outlives the request which started it is unowned. */
export function callerContext(): Context | undefined {
  const watched = watchedContext();
  if (watched) return watched;
  const context = storage.getStore();
  if (context && context.mode !== 'work') return undefined;
  return !context?.request || context.request.state === 'completed' ? UNOWNED : undefined;
}
