import { CHECK_ID } from '../../base/check-protocol';
import { countDrop } from '../../base/diagnostics/drops';
import { RecentMap } from '../../base/recent-map';
import { serviceName } from '../../base/service-name';
import { printable } from '../../base/text/printable';
import { epochMs } from '../../base/time/now';
import type { RequestView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';
import { type Timeline, timelineOf } from './timeline';

const MAX_CHECKS = 1000;
const MAX_HOPS = 20;

/** What became of one request that `postcancel check` has caused. Times are milliseconds since 1970. */
export type Hop = { service: string; route: string; startedAt: number } & (
  { state: 'open' | 'dropped' } | { state: 'completed'; endedAt: number } | { state: 'cancelled'; timeline: Timeline }
);

/** The first such request in this process, with those that came after it. */
export type CheckState = Hop & { later?: Hop[] };

const checked = new RecentMap<string, RequestView[]>(MAX_CHECKS, () => countDrop('checks'));

function began(request: RequestView): void {
  const id = request.checkId!;
  const earlier = checked.get(id) ?? [];
  if (earlier.length >= MAX_HOPS) countDrop('checks');
  else if (CHECK_ID.test(id)) checked.set(id, [...earlier, request]);
}

function hopOf(request: RequestView): Hop {
  const { cancellation, state, startedAt, completedAt } = request;
  const hop = { service: serviceName(), route: printable(request.currentRoute()), startedAt: epochMs(startedAt) };
  if (state === 'completed') return { ...hop, state, endedAt: epochMs(completedAt) };
  if (!cancellation) return { ...hop, state: state === 'open' ? state : 'dropped' };
  cancellation.refresh();
  return { ...hop, state: 'cancelled', timeline: timelineOf(cancellation) };
}

export function checkState(id: string): CheckState | undefined {
  const [first, ...later] = (checked.get(id) ?? []).filter(({ ignored }) => !ignored).map((request) => hopOf(request));
  return first && { ...first, later };
}

export function recordChecks(): void {
  subscribe('checks', { checked: began });
}
