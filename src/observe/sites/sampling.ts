import { extras, PRICES } from '../../base/budget';
import { isProbeOn } from '../../base/diagnostics/breaker';
import { RecentMap } from '../../base/recent-map';
import { now } from '../../base/time/now';
import { TokenBucket } from '../../base/time/token-bucket';
import type { RequestRecord } from '../../ledger/task';
import type { TaskKind } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';

const SUSPECT_FOR_MS = 15 * 60_000;
const MAX_SUSPECT_ROUTES = 500;

/** A quiet service gets a site for its very first leak. A healthy one must not spend the budget on that. */
const anyTask = new TokenBucket(200, 10);
/** These few count as detail, so that the CPU hook cannot leave a quiet service's lines to an estimate. */
const leakingTask = new TokenBucket(200, 20);

interface Suspicion {
  until: number;
  located: boolean;
}

/** By route, then by kind of task. */
const suspects = new RecentMap<string, Map<string, Suspicion>>(MAX_SUSPECT_ROUTES);

/** Whether a call is an LLM's is settled only at the cancel. */
const family = (kind: TaskKind): TaskKind => (kind === 'llm' ? 'http' : kind);

function suspect({ request: { route }, kind }: TaskView, located: boolean): void {
  const kinds = suspects.get(route) ?? new Map<string, Suspicion>();
  const suspicion = { until: now() + SUSPECT_FOR_MS, located: located || kinds.get(family(kind))?.located === true };
  suspects.set(route, kinds.set(family(kind), suspicion));
}

export function sampleLeakingRoutes(): void {
  subscribe('sites', {
    orphaned: (task) => suspect(task, task.origin !== undefined),
    backgroundBegan: (task) => suspect(task, true),
    suspected(task) {
      // Reading the stack lets go of the host's objects in it.
      void task.origin?.site;
      // A timer beside a running task is most likely its guard. One that is alone may be what the handler sleeps on.
      if (task.mode !== 'running' && !task.cancellation.isBusy()) suspect(task, false);
    },
  });
}

/** Whether a task that the request is starting now is worth a stack trace. */
export function deservesStack(request: RequestRecord, kind: TaskKind, time: number): boolean {
  if (!isProbeOn('sites')) return false;
  const suspicion = suspects.size > 0 ? suspects.get(request.currentRoute())?.get(family(kind)) : undefined;
  const isSuspect = suspicion !== undefined && suspicion.until > time;
  const isWanted = request.state === 'cancelled' || request.checkId !== undefined;
  if (!isSuspect && !isWanted && !anyTask.take(time)) return false;
  const isLead = request.checkId !== undefined || (isSuspect ? !suspicion.located : isWanted);
  const isDetail = isWanted || (isSuspect && leakingTask.take(time));
  return extras.take(isLead ? 'lead' : isDetail ? 'detail' : 'sample', time, PRICES.stack);
}
