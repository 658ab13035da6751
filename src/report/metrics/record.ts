import { probesOff } from '../../base/diagnostics/breaker';
import { drops } from '../../base/diagnostics/drops';
import { faults } from '../../base/diagnostics/faults';
import { epochMs, now } from '../../base/time/now';
import type { CancelReason } from '../../ledger/types';
import type { RequestView, TaskView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';
import { isRun } from '../../scope/runs/mark';
import { methodLabel, routeLabel, routes, targets, unownedTargets } from '../labels';
import * as metrics from './catalogue';
import type { Family, Series } from './family';
import { recordSpend } from './spend';

/** A healthy request finds its counter here, without building a key. */
const completedByRoute = new Map<string, Series[]>();

function completed({ route, routeSource, method, protocol }: RequestView): void {
  // A job is the far end of a request that another process has counted.
  if (protocol === 'job') return;
  const label = routes.of(route, routeSource, false);
  let known = completedByRoute.get(label);
  if (!known) completedByRoute.set(label, (known = []));
  for (const series of known)
    if (series.labels[1] === method && series.labels[2] === protocol) return void series.values[0]!++;
  const series = metrics.requests.at([label, methodLabel(method), protocol, 'completed']);
  series.values[0]!++;
  if (!known.includes(series)) known.push(series);
}

const OUTCOMES: Partial<Record<CancelReason, string>> = {
  'client-gone': 'disconnected',
  'client-cancel': 'disconnected',
  closed: 'closed',
};

function cancelled(request: RequestView): void {
  const isStoppedRun = request.reason === 'client-cancel' && isRun.get(request);
  const outcome = (!isStoppedRun && OUTCOMES[request.reason!]) || 'cancelled';
  if (request.protocol !== 'job')
    metrics.requests.add([routeLabel(request), methodLabel(request.method), request.protocol, outcome]);
}

const byKind = (task: TaskView): string[] => [routeLabel(task.request), task.kind];

const byTarget = (task: TaskView): string[] => [...byKind(task), targets.of(task.target)];

const byKindAndTarget = ({ kind, target }: TaskView): string[] => [kind, unownedTargets.of(target)];

function moveCounts(counts: Map<string, number>, moved: Map<string, number>, family: Family): void {
  for (const [source, count] of counts) {
    family.add([source], count - (moved.get(source) ?? 0));
    moved.set(source, count);
  }
}

const movedFaults = new Map<string, number>();
const movedDrops = new Map<string, number>();

/** Brings the metrics about the agent itself up to date. Call it before reading them. */
export function refreshOwnMetrics(): void {
  moveCounts(faults, movedFaults, metrics.agentErrors);
  moveCounts(drops, movedDrops, metrics.dropped);
  for (const probe of probesOff) metrics.probesOff.at([probe]).values[0] ||= 1;
}

export function recordMetrics(): void {
  metrics.startTime.add([], Math.round(epochMs(now())) / 1000);
  // A counter that first appears above zero is invisible to `rate()`.
  for (const source of ['requests', 'tasks', 'labels', 'findings', 'held', 'log', 'spans', 'routes'])
    metrics.dropped.at([source]);
  metrics.agentErrors.at(['ledger']);

  recordSpend();
  subscribe('metrics', {
    completed,
    cancelled,
    orphaned(task) {
      metrics.orphansNow.add(byKind(task));
      if (!task.isRepeat) metrics.orphansSeen.add(byKind(task));
    },
    orphanEnded(task) {
      metrics.orphansNow.add(byKind(task), -1);
      if (task.ending === 'expired') metrics.orphansExpired.add(byKind(task));
    },
    wasted: (task, ms) => metrics.taskSeconds.add(byTarget(task), ms / 1000),
    stopped(task, ms) {
      if (!task.isRepeat || task.mode !== 'inferred') metrics.latency.observe([...byKind(task), task.ending!], ms);
    },
    kept: ({ request }, ms) => metrics.keptSeconds.add([routeLabel(request)], ms / 1000),
    burned: ({ request }, ms) => metrics.cpuSeconds.add([routeLabel(request)], ms / 1000),
    childBurned: ({ request }, ms) => metrics.cpuSeconds.add([routeLabel(request)], ms / 1000),
    held(task, isFirst) {
      metrics.held.add(byKind(task));
      if (isFirst && task.kind === 'stream' && !task.isOrphan) metrics.orphansSeen.add(byKind(task));
      if (isFirst && task.mode === 'held' && (task.kind === 'db' || task.kind === 'pool'))
        metrics.unreleased.add([routeLabel(task.request), targets.of(task.target)]);
    },
    letGo: (task) => metrics.held.add(byKind(task), -1),
    shared: (task, ms) => metrics.sharedSeconds.add(byTarget(task), ms / 1000),
    background: (task, ms) => metrics.backgroundSeconds.add(byTarget(task), ms / 1000),
    unownedBegan: (task) => metrics.unownedCalls.add(byKindAndTarget(task)),
    unowned: (task, ms) => metrics.unownedSeconds.add(byKindAndTarget(task), ms / 1000),
    closed({ request, workMs, orphanCount }) {
      const endedWell = request.reason === 'closed' && orphanCount === 0;
      if (request.protocol !== 'job' && !endedWell) metrics.work.observe([routeLabel(request)], workMs);
    },
  });
}
