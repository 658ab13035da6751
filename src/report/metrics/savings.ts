// Nobody knows how long a stopped answer would have been, so it is taken to be as long as the route's whole ones.
import { RouteTable } from '../../base/route-memory';
import type { WholeBill } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';
import { routeLabel } from '../labels';
import { stopSaved } from './catalogue';

/** The mean is over about this many of the latest calls. */
const MEMORY = 100;

/** By target. */
const wholeCalls = new RouteTable<{ count: number; meanUsd: number }>();

function save({ request, target }: TaskView, usedUsd: number): void {
  const usual = wholeCalls.get(request.route, target);
  if (usual) stopSaved.add([routeLabel(request)], Math.max(0, usual.meanUsd - usedUsd));
}

function billed(task: TaskView, { spend: { costUsd, stopsAtAbort }, isOwn }: WholeBill): void {
  if (!isOwn || costUsd === undefined) return;
  if (task.halted) return stopsAtAbort ? save(task, costUsd) : undefined;
  if (task.isLate && task.ending !== 'finished') return;
  const route = task.request.currentRoute();
  const { count, meanUsd } = wholeCalls.get(route, task.target) ?? { count: 0, meanUsd: 0 };
  const weight = Math.min(MEMORY, count + 1);
  wholeCalls.set(route, task.target, { count: weight, meanUsd: meanUsd + (costUsd - meanUsd) / weight });
}

export function recordSavings(): void {
  subscribe('metrics', {
    billed,
    halted: (task) => void (task.halted === 'refused' && task.kind === 'llm' && save(task, 0)),
  });
}
