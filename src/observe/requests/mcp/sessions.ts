// An interval that one of a session's calls leaves running is the session's. It is waste once that client has gone.
import { config } from '../../../base/config';
import { countDrop } from '../../../base/diagnostics/drops';
import { RecentMap } from '../../../base/recent-map';
import { now } from '../../../base/time/now';
import { RequestRecord, Task } from '../../../ledger/task';
import { TIDY_MS } from '../../../ledger/thresholds';
import type { RouteSource } from '../../../ledger/types';
import { after } from '../../../runtime/clock';
import { ledger } from '../../../runtime/ledger';
import { handleOf } from '../../handles';
import { laterRequestEnded, noteStarted } from '../../tasks/started-once';

const MAX_INTERVALS = 20;
const METHOD = 'NONE';

type Interval = Pick<Task, 'origin' | 'watcher' | 'startedAt'>;

interface Session {
  route: string;
  routeSource: RouteSource;
  intervals: Interval[];
  /** When its client is taken to have gone, unless it is heard from. */
  goneAt: number;
  /** What stands for it in the ledger, once its client has gone. */
  record?: RequestRecord;
}

const sessions = new RecentMap<string, Session>(config.maxLingering, () => countDrop('sessions'));

function isRunning(interval: Interval): boolean {
  const handle = handleOf(interval);
  return handle?.runsOn === 'timer' && !handle.timer._destroyed && handle.timer.hasRef() && !interval.origin?.inLibrary;
}

function report(session: Session): void {
  const { route, routeSource, intervals } = session;
  const describe = (request: object): object => Object.assign(request, { route, routeSource });
  const record = (session.record = new RequestRecord('operation', METHOD, intervals[0]!.startedAt, { describe }));
  for (const { origin, watcher, startedAt } of intervals) {
    const task = new Task(record, 'interval', 'setInterval', 'ticking', startedAt);
    noteStarted(Object.assign(task, { origin, watcher, signal: 'none', hint: 'session' }));
    ledger.open(task);
  }
  ledger.cancel(record, 'closed');
  record.cancellation?.answered();
}

let isSweepDue = false;

function sweepLater(): void {
  if (isSweepDue || sessions.size === 0) return;
  isSweepDue = true;
  after(TIDY_MS, () => {
    isSweepDue = false;
    for (const [id, session] of sessions) {
      session.intervals = session.intervals.filter((interval) => isRunning(interval));
      if (session.intervals.length === 0) sessions.delete(id);
      else if (!session.record && now() >= session.goneAt) report(session);
    }
    sweepLater();
  });
}

/** Call it just before a POST completes. */
export function keepIntervals(id: string, request: RequestRecord): void {
  const left = request.tasks?.filter((task) => task.mode === 'ticking' && isRunning(task)) ?? [];
  if (left.length === 0) return;
  const route = request.currentRoute();
  const session = sessions.get(id) ?? { route, routeSource: request.routeSource, intervals: [], goneAt: Infinity };
  for (const { origin, watcher, startedAt } of left.slice(0, MAX_INTERVALS - session.intervals.length))
    session.intervals.push({ origin, watcher, startedAt });
  sessions.set(id, session);
  sweepLater();
}

export function clientIsBack(id: string): void {
  const session = sessions.get(id);
  if (!session) return;
  session.goneAt = Infinity;
  session.record?.cancellation?.clientCameBack();
  if (session.record) sessions.delete(id);
}

/** The client has deleted its session, or has dropped its standing stream and may yet reconnect. */
export function clientLeft(id: string, route: string, isForGood: boolean): void {
  const session = sessions.get(id);
  if (session) session.goneAt = Math.min(session.goneAt, now() + (isForGood ? 0 : config.quietMs));
  // If later sessions do without an interval, the first one started it for all.
  else laterRequestEnded({ route, method: METHOD, status: 200, startedAt: now() });
}
