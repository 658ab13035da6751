import { extras, PRICES } from '../../base/budget';
import { isProbeOn } from '../../base/diagnostics/breaker';
import { RouteTable } from '../../base/route-memory';
import { now } from '../../base/time/now';
import { TokenBucket } from '../../base/time/token-bucket';
import type { RequestRecord } from '../../ledger/task';
import type { TaskKind } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';

const SUSPECT_FOR_MS = 15 * 60_000;

/** A quiet service gets a site for its very first leak. A healthy one must not spend the budget on that. */
const anyTask = new TokenBucket(200, 10);
/** These few count as detail, so that the CPU hook cannot leave a quiet service's lines to an estimate. */
const leakingTask = new TokenBucket(200, 20);

interface Suspicion {
  until: number;
  located: boolean;
}

/** By kind of task. */
const suspects = new RouteTable<Suspicion>();

/** Whether a call is an LLM's is settled only at the cancel. */
const keyOf = (kind: TaskKind): TaskKind => (kind === 'llm' ? 'http' : kind);

function suspect({ request: { route }, kind }: TaskView, isLocated: boolean): void {
  const located = isLocated || suspects.get(route, keyOf(kind))?.located === true;
  suspects.set(route, keyOf(kind), { until: now() + SUSPECT_FOR_MS, located });
}

export function sampleLeakingRoutes(): void {
  subscribe('sites', {
    orphaned: (task) => suspect(task, task.origin !== undefined),
    backgroundBegan: (task) => suspect(task, true),
    suspected(task) {
      // Now, so that a large source map has been read by the time that the line is needed.
      void task.origin?.site;
      // A timer beside a running task is most likely its guard. One that is alone may be what the handler sleeps on.
      if (task.mode !== 'running' && !task.cancellation.isBusy()) suspect(task, false);
    },
  });
}

/** Whether a task that the request is starting now is worth a stack trace. */
export function deservesStack(request: RequestRecord, kind: TaskKind, time: number): boolean {
  if (!isProbeOn('sites')) return false;
  const suspicion = suspects.size > 0 ? suspects.get(request.currentRoute(), keyOf(kind)) : undefined;
  const isSuspect = suspicion !== undefined && suspicion.until > time;
  const isWanted = request.state === 'cancelled' || request.checkId !== undefined;
  if (!isSuspect && !isWanted && !anyTask.take(time)) return false;
  const isLead = request.checkId !== undefined || (isSuspect ? !suspicion.located : isWanted);
  const isDetail = isWanted || (isSuspect && leakingTask.take(time));
  return extras.take(isLead ? 'lead' : isDetail ? 'detail' : 'sample', time, PRICES.stack);
}
