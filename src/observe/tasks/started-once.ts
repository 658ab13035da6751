import type { Task } from '../../ledger/task';
import type { RequestView, TaskView } from '../../ledger/views';

// A leak comes back with every request. A listener, subscription, session or interval that only one request of a route
// ever started, while later ones did without, was started for everyone.

const MAX_ROUTES = 500;
const MAX_THINGS_A_ROUTE = 20;

interface Thing {
  startedAt: number;
  times: number;
  laterRequestDidWithout: boolean;
}

const byRoute = new Map<string, Map<string, Thing>>();

const routeOf = (request: RequestView): string => `${request.method} ${request.currentRoute()}`;
const nameOf = ({ kind, target }: TaskView): string => `${kind} ${target}`;

/** Call it for each such thing that any request starts. */
export function noteStarted(task: Task): void {
  const route = routeOf(task.request);
  const things = byRoute.get(route) ?? new Map<string, Thing>();
  const known = things.get(nameOf(task));
  if (known) return void known.times++;
  if (things.size >= MAX_THINGS_A_ROUTE || (things.size === 0 && byRoute.size >= MAX_ROUTES)) return;
  byRoute.set(route, things.set(nameOf(task), { startedAt: task.startedAt, times: 1, laterRequestDidWithout: false }));
}

export function laterRequestEnded(request: RequestView): void {
  // One that was refused, or was left at once, may not have got that far.
  if (byRoute.size === 0 || request.status === undefined || request.status >= 400) return;
  for (const thing of byRoute.get(routeOf(request))?.values() ?? [])
    thing.laterRequestDidWithout ||= request.startedAt > thing.startedAt;
}

export function wasStartedOnce(task: TaskView, isLeft: boolean = task.mode === 'ticking' || task.isHolding): boolean {
  if (byRoute.size === 0 || !isLeft) return false;
  const thing = byRoute.get(routeOf(task.request))?.get(nameOf(task));
  return thing?.times === 1 && thing.laterRequestDidWithout;
}
