import { RouteTable } from '../../base/route-memory';
import type { RequestView, TaskView } from '../../ledger/views';

// A leak comes back with every request. A listener, subscription, session or interval that only one request of a route
// ever started, while later ones did without, was started for everyone.

/** By method, kind and target. */
const starts = new RouteTable<{ firstAt: number; times: number }>();
/** By method, for the routes that have started something: when the latest request began that was answered well. */
const served = new RouteTable<{ startedAt: number }>();

const keyOf = ({ request, kind, target }: TaskView): string => `${request.method} ${kind} ${target}`;

/** Call it for each such thing that any request starts. */
export function noteStarted(task: TaskView): void {
  const [route, key, { method }] = [task.request.currentRoute(), keyOf(task), task.request];
  const known = starts.get(route, key);
  if (known) known.times++;
  else starts.set(route, key, { firstAt: task.startedAt, times: 1 });
  if (!served.get(route, method)) served.set(route, method, { startedAt: -Infinity });
}

export function laterRequestEnded({
  route,
  method,
  status,
  startedAt,
}: Pick<RequestView, 'route' | 'method' | 'status' | 'startedAt'>): void {
  // A request that was refused, or was left at once, may not have got that far.
  const latest = served.size > 0 && status! < 400 ? served.get(route, method) : undefined;
  if (latest) latest.startedAt = Math.max(latest.startedAt, startedAt);
}

export function wasStartedOnce(task: TaskView, isLeft: boolean = task.mode === 'ticking' || task.isHolding): boolean {
  if (starts.size === 0 || !isLeft) return false;
  const route = task.request.currentRoute();
  const known = starts.get(route, keyOf(task));
  return known?.times === 1 && (served.get(route, task.request.method)?.startedAt ?? -Infinity) > known.firstAt;
}
