import { extras, PRICES } from '../../base/budget';
import { now } from '../../base/time/now';
import type { CancellationView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../observe/sites/waiting';
import { type Timeline, timelineOf } from './timeline';

const MAX_RECENT = 10;

/** The latest requests that left orphans or were stopped, newest first. */
export const recent: Timeline[] = [];

const isNoteworthy = (cancellation: CancellationView): boolean =>
  leftOrphans(cancellation) || cancellation.haltCount > 0;

export const leftOrphans = (cancellation: CancellationView): boolean =>
  cancellation.orphanCount > 0 || cancellation.unreleased !== undefined;

export function remember(timeline: Timeline): void {
  if (recent.unshift(timeline) > MAX_RECENT) recent.pop();
}

export function recordRecent(): void {
  subscribeOnceLocated('timelines', {
    closed(cancellation) {
      if (
        isNoteworthy(cancellation) &&
        extras.take(recent.length < MAX_RECENT ? 'detail' : 'sample', now(), PRICES.timeline)
      )
        remember(timelineOf(cancellation));
    },
  });
}
