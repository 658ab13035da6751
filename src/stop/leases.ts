import { config } from '../base/config';
import { now } from '../base/time/now';
import { giveBack, isLease } from '../cancel/leases';
import type { RequestRecord, Task } from '../ledger/task';
import { clock } from '../runtime/clock';
import { asAgent } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';

// A query holds a connection, so stopping one skips a release that is not in a `finally`. That cannot be known first.

const LOOK_EVERY_MS = 100;
/** How long a request must have been still for its error path to be over. With no promise to go by, it is longer. */
const STILL_MS = { returned: 200, unknown: 1000 };

const isAtWork = (request: RequestRecord): boolean =>
  request.awaitsCall || request.hasTimer || ledger.awaitsHandler(request);

/** Once the request is over, gives back the connections that it held when this query was stopped, and still holds. */
export function reclaimAfter(query: Task, onSkipped: () => void): void {
  const { request, cancellation } = query;
  const leases = request.tasks?.filter((task) => isLease(task)) ?? [];
  const limit = now() + config.watchMs;
  let stillSince = now();
  function look(): void {
    const left = leases.filter(({ isOpen, isShared }) => isOpen && !isShared);
    if (left.length === 0) return;
    if (isAtWork(request) && now() < limit) stillSince = now();
    if (now() - stillSince < STILL_MS[cancellation.handler === 'unknown' ? 'unknown' : 'returned'])
      return void clock.after(LOOK_EVERY_MS, look);
    for (const lease of left) asAgent(giveBack, lease);
    onSkipped();
  }
  if (leases.length > 0) clock.after(LOOK_EVERY_MS, look);
}
