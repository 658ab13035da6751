import type { AftermathView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../sites/waiting';
import { Budget } from '../../time/budget';
import { now } from '../../time/now';
import { type Timeline, timelineOf } from './timeline';

const MAX_RECENT = 10;
const sampling = new Budget(20, 5);

/** The latest requests that left orphans or were stopped, newest first. */
export const recent: Timeline[] = [];

const isNoteworthy = (aftermath: AftermathView): boolean => leftOrphans(aftermath) || aftermath.haltCount > 0;

export const leftOrphans = (aftermath: AftermathView): boolean =>
  aftermath.orphanCount > 0 || aftermath.unreleased !== undefined;

export function remember(timeline: Timeline): void {
  if (recent.unshift(timeline) > MAX_RECENT) recent.pop();
}

export function recordRecent(): void {
  subscribeOnceLocated('timelines', {
    closed(aftermath) {
      if (isNoteworthy(aftermath) && sampling.take(now())) remember(timelineOf(aftermath));
    },
  });
}
