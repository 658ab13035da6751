import { subscribe } from '../../books/ledger';
import { countDrop } from '../../diagnostics/drops';
import type { RequestView } from '../../ledger/views';
import { type Timeline, timelineOf } from './timeline';

const MAX_CHECKS = 1000;
const ID = /^[\da-f-]{36}$/;

/** What became of one request that `postcancel check` sent. */
export type CheckState = { state: 'completed' | 'dropped' } | { state: 'cancelled'; timeline: Timeline };

const checked = new Map<string, RequestView>();

function settled(request: RequestView): void {
  const id = request.checkId;
  // A service that passes its headers on to itself sees the id again.
  if (id === undefined || !ID.test(id) || (checked.get(id)?.startedAt ?? Infinity) < request.startedAt) return;
  if (checked.size >= MAX_CHECKS) {
    checked.delete(checked.keys().next().value!);
    countDrop('checks');
  }
  checked.set(id, request);
}

export function checkState(id: string): CheckState | undefined {
  const request = checked.get(id);
  if (!request) return undefined;
  const { aftermath } = request;
  if (!aftermath) return { state: request.state === 'completed' ? 'completed' : 'dropped' };
  aftermath.refresh();
  return { state: 'cancelled', timeline: timelineOf(aftermath) };
}

export function recordChecks(): void {
  subscribe('checks', { completed: settled, cancelled: settled });
}
