import type { RequestRecord } from '../../ledger/task';
import { Context, storage, watchedContext } from '../../runtime/context/context';
import { ledger } from '../../runtime/ledger';

const NOBODY = new Context(ledger.nobody);

export const isNobody = (request: RequestRecord | undefined): boolean => request === ledger.nobody;

/** Who a call that is made now belongs to. A loop that outlives the request which started it serves nobody in particular. */
export function callerContext(): Context | undefined {
  const watched = watchedContext();
  if (watched) return watched;
  const context = storage.getStore();
  if (context && context.mode !== 'work') return undefined;
  return !context?.request || context.request.state === 'completed' ? NOBODY : undefined;
}
