import { createHook, executionAsyncResource } from 'node:async_hooks';
import { after, soon } from '../books/alarms';
import { subscribe } from '../books/ledger';
import { storage } from '../context/context';
import { guard } from '../diagnostics/faults';
import { isProbeOn } from '../diagnostics/fuse';
import type { RequestRecord } from '../ledger/request';
import type { Origin, Task } from '../ledger/task';
import type { Alarm, TaskKind } from '../ledger/types';
import type { RequestView, TaskView } from '../ledger/views';
import { matcher } from '../text/patterns';
import { Budget } from '../time/budget';
import { now } from '../time/now';
import { Stack } from './stack';

// Many SDKs make their call several promises away from the user's line, where no stack reaches back to it. For routes
// that leak in that way, each asynchronous step of a request notes its stack and the step that led to it.

const WANTED_FOR_MS = 15 * 60_000;
const MAX_ROUTES = 20;
const MAX_STEPS_A_REQUEST = 3000;
const MAX_MS_A_REQUEST = 2000;

// Both limit what following costs: stacks taken, and time for which the hook slows every request.
const stacks = new Budget(50_000, 2000);
const hookTime = new Budget(20_000, 50);

interface Wanted {
  matches(path: string): boolean;
  kind: TaskKind;
  until: number;
}

interface Trail {
  origins: WeakMap<object, Origin>;
  steps: number;
  /** Following stops at the first task of this kind. */
  kind: TaskKind | undefined;
  alarm: Alarm;
}

const wanted = new Map<string, Wanted>();
const trails = new Map<RequestView, Trail>();
let hookOnSince = 0;
let restUntil = 0;

const hook = createHook({
  init: guard('sites', function step(_id: number, _type: string, _trigger: number, resource: object) {
    const context = storage.getStore();
    const trail = context?.mode === 'work' ? trails.get(context.request!) : undefined;
    if (!trail || trail.steps >= MAX_STEPS_A_REQUEST) return;
    trail.steps = stacks.take(now()) ? trail.steps + 1 : Infinity;
    trail.origins.set(resource, new Stack(trail.origins.get(executionAsyncResource()), step));
  }),
});

function stop(request: RequestView): void {
  trails.get(request)?.alarm.cancel();
  if (!trails.delete(request) || trails.size > 0) return;
  hook.disable();
  if (!hookTime.take(now(), now() - hookOnSince)) restUntil = now() + 60_000;
}

/** Call it as a request begins. */
export function followIfWanted(request: RequestRecord): void {
  if (wanted.size === 0 && request.checkId === undefined) return;
  const time = request.startedAt;
  for (const [route, { until }] of wanted) if (until < time) wanted.delete(route);
  const path = request.currentRoute();
  const route = [...wanted.values()].find(({ matches }) => matches(path));
  const overdue = trails.size > 0 && time - hookOnSince > 5 * MAX_MS_A_REQUEST;
  if ((!route && request.checkId === undefined) || time < restUntil || overdue || !isProbeOn('sites')) return;
  if (trails.size === 0) {
    hookOnSince = time;
    hook.enable();
  }
  const kind = request.checkId === undefined ? route!.kind : undefined;
  trails.set(request, { origins: new WeakMap(), steps: 0, kind, alarm: after(MAX_MS_A_REQUEST, () => stop(request)) });
}

/** Where the step that is starting this task came from, if its request is being followed. */
export function trailTo(request: RequestRecord): Origin | undefined {
  const trail = trails.size > 0 ? trails.get(request) : undefined;
  return trail?.origins.get(executionAsyncResource());
}

/** Once a task of the kind that leaked has begun, with any that begin beside it, there is nothing more to follow. */
export function taskBegan({ request, kind }: Task): void {
  if (trails.size > 0 && trails.get(request)?.kind === kind) soon(() => stop(request));
}

function orphaned({ origin, request: { route }, kind }: TaskView): void {
  if (!origin?.inLibrary || (origin.site !== null && !wanted.has(route))) return;
  if (wanted.size >= MAX_ROUTES && !wanted.has(route)) return;
  // A request's template is not known yet when it begins, so its path is held against this.
  const matches = matcher([route.replaceAll(/:\w+|\[+[^/]*\]+|\{.*\}|\*\w*/g, '*')]);
  wanted.set(route, {
    matches,
    kind: origin.site === null ? kind : wanted.get(route)!.kind,
    until: now() + WANTED_FOR_MS,
  });
}

export function followLeakingRoutes(): void {
  subscribe('sites', { orphaned, completed: (request) => void (trails.size > 0 && stop(request)) });
}
