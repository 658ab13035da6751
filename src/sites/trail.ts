import { after } from '../books/alarms';
import { subscribe } from '../books/ledger';
import { storage } from '../context/context';
import { guard } from '../diagnostics/faults';
import { isProbeOn } from '../diagnostics/fuse';
import type { RequestRecord } from '../ledger/request';
import type { Origin, Task } from '../ledger/task';
import type { Alarm } from '../ledger/types';
import type { RequestView, TaskView } from '../ledger/views';
import { createHook, executionAsyncResource } from '../natives';
import { pathInPackages } from '../patching/libraries';
import { matcher } from '../text/patterns';
import { Budget } from '../time/budget';
import { now } from '../time/now';
import { Stack } from './stack';
import { subscribeOnceLocated } from './waiting';

// Many SDKs make their call several promises away from the user's line, where no stack reaches back to it. For routes
// that leak in that way, each asynchronous step of a request notes its stack and the step that led to it.

const WANTED_FOR_MS = 15 * 60_000;
/** While a source map is being read, it is not known whether a leak has a line. */
const WANTED_UNTIL_KNOWN_MS = 2000;
const MAX_ROUTES = 20;
const MAX_TRAILS = 100;
/** So that the very first leak of someone who is trying the agent out has its line. */
const FIRST_REQUESTS = 5;
const STEPS_A_BURST = { first: 300, wanted: 3000 };
/** A request is followed in bursts: from its start, and from each task's end, until it is waiting for the next. */
const BURST_MS = 40;
const MAX_BURST_MS = 2000;
const MAX_TRAIL_MS = 300_000;

// Both limit what following costs: stacks taken, and time for which the hook slows every request.
const stacks = new Budget(50_000, 2000);
const hookTime = new Budget(20_000, 50);

interface Trail {
  request: RequestRecord;
  origins: WeakMap<object, Origin>;
  /** Where the task whose end began this burst came from. What a library does next, it does for the same caller. */
  resumedFrom: Origin | undefined;
  stepsABurst: number;
  stepsLeft: number;
  burstBeganAt: number;
  alarm: Alarm | undefined;
}

const wanted = new Map<string, { matches(path: string): boolean; until: number }>();
const trails = new Map<RequestView, Trail>();
let firstRequestsLeft = 0;
let bursts = 0;
let paidUntil = 0;
let restUntil = 0;

const originOfStep = (trail: Trail): Origin | undefined =>
  trail.origins.get(executionAsyncResource()) ?? trail.resumedFrom;

const hook = createHook({
  init: guard('sites', function step(_id: number, _type: string, _trigger: number, resource: object) {
    const context = storage.getStore();
    const trail = context?.mode === 'work' ? trails.get(context.request!) : undefined;
    if (!trail?.alarm || trail.stepsLeft <= 0) return;
    trail.stepsLeft = stacks.take(now()) ? trail.stepsLeft - 1 : 0;
    trail.origins.set(resource, new Stack(originOfStep(trail), step));
  }),
});

function payForHook(): void {
  const time = now();
  if (bursts > 0 && !hookTime.take(time, time - paidUntil)) restUntil = time + 60_000;
  paidUntil = time;
}

function endBurst(trail: Trail): void {
  if (!trail.alarm) return;
  trail.alarm.cancel();
  trail.alarm = undefined;
  // The steps' stacks pin the host's objects.
  trail.origins = new WeakMap();
  payForHook();
  if (--bursts === 0) hook.disable();
}

function endBurstIfWaiting(trail: Trail): void {
  const isOver = trail.stepsLeft <= 0 || now() - trail.burstBeganAt > MAX_BURST_MS || now() < restUntil;
  if (trail.request.awaitsCall || isOver) endBurst(trail);
  else trail.alarm = after(BURST_MS, () => endBurstIfWaiting(trail));
}

function beginBurst(trail: Trail, ended?: Pick<Task, 'origin'>): void {
  payForHook();
  if (now() < restUntil) return;
  // Read now, so that the chain of steps is no longer than one burst.
  if (ended?.origin?.inLibrary || ended?.origin?.isPending) trail.resumedFrom = ended.origin;
  if (!trail.alarm && bursts++ === 0) hook.enable();
  if (!trail.alarm) trail.stepsLeft = trail.stepsABurst;
  trail.alarm?.cancel();
  trail.alarm = after(BURST_MS, () => endBurstIfWaiting(trail));
  trail.burstBeganAt = now();
}

function stop(request: RequestView): void {
  const trail = trails.size > 0 ? trails.get(request) : undefined;
  if (!trail) return;
  trails.delete(request);
  trail.request.onWake = undefined;
  endBurst(trail);
}

function isWanted(request: RequestRecord): boolean {
  if (request.checkId !== undefined) return true;
  for (const [route, { until }] of wanted) if (until < request.startedAt) wanted.delete(route);
  const path = wanted.size > 0 ? request.currentRoute() : '';
  return [...wanted.values()].some(({ matches }) => matches(path));
}

/** Call it as a request begins. */
export function followIfWanted(request: RequestRecord): void {
  if (wanted.size === 0 && firstRequestsLeft === 0 && request.checkId === undefined) return;
  const stepsABurst = isWanted(request) ? STEPS_A_BURST.wanted : firstRequestsLeft > 0 ? STEPS_A_BURST.first : 0;
  firstRequestsLeft = Math.max(0, firstRequestsLeft - 1);
  if (stepsABurst === 0 || request.startedAt < restUntil || !isProbeOn('sites')) return;
  const [oldest] = trails.keys();
  if (oldest && request.startedAt - oldest.startedAt > MAX_TRAIL_MS) stop(oldest);
  if (trails.size >= MAX_TRAILS) return;
  const trail: Trail = {
    request,
    origins: new WeakMap(),
    resumedFrom: undefined,
    stepsABurst,
    stepsLeft: 0,
    burstBeganAt: 0,
    alarm: undefined,
  };
  trails.set(request, trail);
  request.onWake = guard('sites', (task: Task) => beginBurst(trail, task));
  beginBurst(trail);
}

/** Where the step that is starting this task came from, if its request is being followed. */
export function trailTo(request: RequestRecord): Origin | undefined {
  const trail = trails.size > 0 ? trails.get(request) : undefined;
  return trail && originOfStep(trail);
}

/** In a service that is all in `node_modules`, a dependency's line is the best there is. */
const hasOwnCode = pathInPackages(require.main?.filename ?? process.argv[1] ?? '') === '';

function want(route: string, forMs: number): void {
  const known = wanted.get(route);
  if (wanted.size >= MAX_ROUTES && !known) return;
  // A request's template is not known yet when it begins, so its path is held against this.
  const matches = matcher([route.replaceAll(/\/?:\w+(\(.*?\))?\??|\[+[^/]*\]+|\{.*\}|\*\w*/g, '*')]);
  wanted.set(route, { matches, until: Math.max(known?.until ?? 0, now() + forMs) });
}

function unlocated({ origin, request: { route } }: TaskView): void {
  const isLocated = origin?.site ?? (hasOwnCode ? null : origin?.librarySite);
  if (origin?.inLibrary && (!isLocated || (origin instanceof Stack && origin.wasFollowed))) want(route, WANTED_FOR_MS);
}

export function followLeakingRoutes(): void {
  firstRequestsLeft = FIRST_REQUESTS;
  subscribeOnceLocated('sites', { orphaned: unlocated, held: unlocated });
  subscribe('sites', {
    orphaned: ({ origin, request }) => void (origin?.isPending && want(request.route, WANTED_UNTIL_KNOWN_MS)),
    completed: stop,
    closed: ({ request }) => stop(request),
    woke(task) {
      const trail = trails.size > 0 && task.mode === 'running' ? trails.get(task.request) : undefined;
      if (trail && task.ending !== 'aborted') beginBurst(trail, task);
    },
  });
}
