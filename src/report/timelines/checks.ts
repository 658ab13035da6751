import { countDrop } from '../../base/diagnostics/drops';
import { RecentMap } from '../../base/recent-map';
import type { RequestView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';
import { type Timeline, timelineOf } from './timeline';

const MAX_CHECKS = 1000;
const ID = /^[\da-f-]{36}$/;

/** What became of one request that `postcancel check` sent. */
export type CheckState = { state: 'completed' | 'dropped' } | { state: 'cancelled'; timeline: Timeline };

const checked = new RecentMap<string, RequestView>(MAX_CHECKS, () => countDrop('checks'));

function settled(request: RequestView): void {
  const id = request.checkId;
  // A service that passes its headers on to itself sees the id again.
  if (id === undefined || !ID.test(id) || (checked.get(id)?.startedAt ?? Infinity) < request.startedAt) return;
  checked.set(id, request);
}

export function checkState(id: string): CheckState | undefined {
  const request = checked.get(id);
  if (!request) return undefined;
  const { cancellation } = request;
  if (!cancellation) return { state: request.state === 'completed' ? 'completed' : 'dropped' };
  cancellation.refresh();
  return { state: 'cancelled', timeline: timelineOf(cancellation) };
}

export function recordChecks(): void {
  subscribe('checks', { completed: settled, cancelled: settled });
}
