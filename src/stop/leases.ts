import { config } from '../base/config';
import { now } from '../base/time/now';
import type { RequestRecord, Task } from '../ledger/task';
import { clock } from '../runtime/clock';
import { asAgent } from '../runtime/context/context';
import { isPending } from '../runtime/patching/promise-state';

// A query holds a connection, so stopping one skips a release that is not in a `finally`. That cannot be known first.

const LOOK_EVERY_MS = 100;
/** How long a request must have been still for its error path to be over. With no promise to go by, it is longer. */
const STILL_MS = { returned: 200, unknown: 1000 };

const leasesOf = ({ tasks = [] }: RequestRecord): Task[] => tasks.filter(({ watcher }) => watcher?.giveBack);

const isAtWork = ({ awaitsCall, hasTimer, handlers }: RequestRecord): boolean =>
  awaitsCall || hasTimer || handlers?.some((promise) => isPending(promise)) === true;

/** Once the request is over, gives back the connections that it held when this query was stopped, and still holds. */
export function reclaimAfter(query: Task, onSkipped: () => void): void {
  const { request, cancellation } = query;
  const leases = leasesOf(request);
  const limit = now() + config.watchMs;
  let stillSince = now();
  function look(): void {
    const left = leases.filter(({ isOpen, isShared }) => isOpen && !isShared);
    if (left.length === 0) return;
    if (isAtWork(request) && now() < limit) stillSince = now();
    if (now() - stillSince < STILL_MS[cancellation.handler === 'unknown' ? 'unknown' : 'returned'])
      return void clock.after(LOOK_EVERY_MS, look);
    for (const { watcher } of left) asAgent(() => watcher!.giveBack!());
    onSkipped();
  }
  if (leases.length > 0) clock.after(LOOK_EVERY_MS, look);
}
