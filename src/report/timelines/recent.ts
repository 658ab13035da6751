import { extras, PRICES } from '../../base/budget';
import { RecentMap } from '../../base/recent-map';
import { now } from '../../base/time/now';
import type { CancellationView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../observe/sites/waiting';
import { ledger } from '../../runtime/ledger';
import { routeLabel } from '../labels';
import { idOf, type Timeline, timelineOf } from './timeline';

const MAX_ROUTES = 10;
const MAX_A_ROUTE = 3;
/** However little is left of the budget, a route gets a new timeline this often. */
const FRESH_MS = 2000;
/** Of the records that are open, this many of the newest are looked at. */
const MAX_OPEN = 500;

/** By route label: the latest requests that left orphans or were stopped, newest first. */
export const recent: RecentMap<string, Timeline[]> = new RecentMap(MAX_ROUTES);
/** By route label: when one was last made. */
const madeAt = new RecentMap<string, number>(100);
/** Those that were shown while they were open, and so must be shown to have closed. */
const shownOpen = new WeakSet<CancellationView>();

export const leftOrphans = (cancellation: CancellationView): boolean =>
  cancellation.orphanCount > 0 || cancellation.unreleased !== undefined;

const isNoteworthy = (cancellation: CancellationView): boolean =>
  leftOrphans(cancellation) || cancellation.haltCount > 0;

export function remember(route: string, timeline: Timeline): void {
  const others = (recent.get(route) ?? []).filter(({ id }) => id !== timeline.id);
  recent.set(route, [timeline, ...others].toSorted((a, b) => b.cancelledAt - a.cancelledAt).slice(0, MAX_A_ROUTE));
}

/** Brings in each route's newest open request, and brings up to date those that are listed already. */
export function rememberOpen(): void {
  const open = ledger.openRecords().filter((record) => !record.closed);
  const listed = new Set([...recent.values()].flat().map(({ id }) => id));
  const newest = new Map(
    open
      .slice(-MAX_OPEN)
      .filter((record) => isNoteworthy(record))
      .map((record) => [routeLabel(record.request), record]),
  );
  const stale = open.filter((record) => shownOpen.has(record) && listed.has(idOf(record)));
  for (const record of new Set([...stale, ...[...newest.values()].slice(-MAX_ROUTES)])) {
    record.refresh();
    shownOpen.add(record);
    remember(routeLabel(record.request), timelineOf(record));
  }
}

function closed(cancellation: CancellationView): void {
  if (!isNoteworthy(cancellation)) return;
  const [route, time] = [routeLabel(cancellation.request), now()];
  const isDue = shownOpen.has(cancellation) || time - (madeAt.get(route) ?? -Infinity) > FRESH_MS;
  if (!extras.take(isDue ? 'lead' : 'sample', time, PRICES.timeline)) return;
  madeAt.set(route, time);
  remember(route, timelineOf(cancellation));
}

export function recordRecent(): void {
  subscribeOnceLocated('timelines', { closed });
}
