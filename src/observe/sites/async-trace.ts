import { extras, PRICES, type Worth } from '../../base/budget';
import { isProbeOn } from '../../base/diagnostics/breaker';
import { countDrop } from '../../base/diagnostics/drops';
import { guard } from '../../base/diagnostics/faults';
import { createHook, executionAsyncId, executionAsyncResource } from '../../base/natives';
import { RouteTable } from '../../base/route-memory';
import { matcher } from '../../base/text/patterns';
import { now } from '../../base/time/now';
import type { RequestRecord, Task } from '../../ledger/task';
import type { Origin, ScheduledCall } from '../../ledger/types';
import type { RequestView, TaskView } from '../../ledger/views';
import { after } from '../../runtime/clock';
import { storage } from '../../runtime/context/context';
import { subscribe, subscribeToAct } from '../../runtime/ledger';
import { pathInPackages } from '../../runtime/patching/libraries';
import { Stack } from './stack';
import { subscribeOnceLocated } from './waiting';
import { Waits } from './waits';

// Many SDKs make their call several promises away from the user's line, where no stack reaches back to it. For routes
// that leak in that way, each asynchronous step of a request notes its stack and the step that led to it.

const WANTED_FOR_MS = 15 * 60_000;
/** While a source map is being read, it is not known whether a leak has a line. */
const WANTED_UNTIL_KNOWN_MS = 2000;
/** Each request's path is held against every route that is followed. */
const FOLLOWED_AT_ONCE = 20;
const MAX_TRAILS = 100;
/** Following a route comes first in the budget until it gives a line, or has failed to for this many orphans. */
const TRIES = 10;
/** So that the very first leak of someone who is trying the agent out has its line. */
const FIRST_REQUESTS = 5;
const STEPS_A_BURST = { first: 1500, wanted: 3000 };
/** A request is followed in bursts: from its start, and from each task's end, until it is waiting for the next. */
const BURST_MS = 40;
const MAX_BURST_MS = 2000;
const MAX_TRAIL_MS = 300_000;

interface AsyncTrace {
  request: RequestRecord;
  origins: WeakMap<object, Origin>;
  waits: Waits;
  /** Where the task whose end began this burst came from. What a library does next, it does for the same caller. */
  resumedFrom: Origin | undefined;
  stepsABurst: number;
  isLead: boolean;
  stepsLeft: number;
  burstBeganAt: number;
  timer: ScheduledCall | undefined;
}

interface WantedRoute {
  matches(path: string): boolean;
  until: number;
  triesLeft: number;
  isForOneLeak?: boolean;
}

const wanted = new RouteTable<WantedRoute>();
const traces = new Map<RequestView, AsyncTrace>();
let firstRequestsLeft = 0;
let bursts = 0;
let paidUntil = 0;
let restUntil = 0;

const originOfStep = (trace: AsyncTrace): Origin | undefined =>
  trace.origins.get(executionAsyncResource()) ?? trace.resumedFrom;

/** A healthy connection can stay open for hours. */
const isTooOld = (request: RequestView, time: number): boolean => time - request.startedAt > MAX_TRAIL_MS;

const worthOf = ({ isLead, request }: AsyncTrace): Worth =>
  isLead || request.state === 'cancelled' ? 'lead' : 'guess';

const hook = createHook({
  init: guard('sites', function step(_id: number, type: string, trigger: number, resource: object) {
    const context = storage.getStore();
    const trace = context?.mode === 'work' ? traces.get(context.request!) : undefined;
    if (!trace?.timer || trace.stepsLeft <= 0) return;
    trace.stepsLeft = extras.take(worthOf(trace), now(), PRICES.stack) ? trace.stepsLeft - 1 : 0;
    const stack = new Stack(originOfStep(trace), step);
    trace.origins.set(resource, stack);
    // A promise that follows another has that one as its trigger.
    if (type === 'PROMISE' && trigger === executionAsyncId()) trace.waits.add(resource, stack);
  }),
});

function payForHook(): void {
  const time = now();
  if (bursts > 0 && !extras.take('lead', time, (time - paidUntil) * PRICES.hookedMs)) restUntil = time + 60_000;
  paidUntil = time;
}

function endBurst(trace: AsyncTrace): void {
  if (!trace.timer) return;
  trace.timer.cancel();
  trace.timer = undefined;
  // The steps' stacks pin the host's objects.
  trace.origins = new WeakMap();
  if (trace.request.awaitsCall || trace.stepsLeft <= 0) trace.waits.clear();
  else trace.waits.prune(trace.request.state === 'cancelled');
  payForHook();
  if (--bursts === 0) hook.disable();
}

function endBurstIfWaiting(trace: AsyncTrace): void {
  const isOver = trace.stepsLeft <= 0 || now() - trace.burstBeganAt > MAX_BURST_MS || now() < restUntil;
  if (trace.request.awaitsCall || isOver) return endBurst(trace);
  if (trace.request.state === 'cancelled') trace.waits.prune(true);
  trace.timer = after(BURST_MS, () => endBurstIfWaiting(trace));
}

function beginBurst(trace: AsyncTrace, ended?: Pick<Task, 'origin'>): void {
  if (isTooOld(trace.request, now())) return stop(trace.request);
  if (worthOf(trace) === 'guess' && !extras.take('guess', now())) return stop(trace.request);
  payForHook();
  if (now() < restUntil) return;
  // Read now, so that the chain of steps is no longer than one burst.
  if (ended?.origin?.inLibrary || ended?.origin?.isPending) trace.resumedFrom = ended.origin;
  if (trace.resumedFrom instanceof Stack) trace.resumedFrom.isOfEndedCall = true;
  if (!trace.timer && bursts++ === 0) hook.enable();
  if (!trace.timer) trace.stepsLeft = trace.stepsABurst;
  trace.timer?.cancel();
  trace.timer = after(BURST_MS, () => endBurstIfWaiting(trace));
  trace.burstBeganAt = now();
}

function stop(request: RequestView): void {
  const trace = traces.size > 0 ? traces.get(request) : undefined;
  if (!trace) return;
  traces.delete(request);
  trace.waits.clear();
  endBurst(trace);
}

function wantedRouteOf(request: RequestRecord): WantedRoute | undefined {
  for (const route of wanted.routes()) {
    const known = wanted.get(route)!;
    if (known.until < request.startedAt) wanted.delete(route);
    else if (known.matches(request.currentRoute())) return known;
  }
  return undefined;
}

/** Call it as a request begins. */
export function followIfWanted(request: RequestRecord): void {
  if (wanted.size === 0 && firstRequestsLeft === 0 && request.checkId === undefined) return;
  const isChecked = request.checkId !== undefined;
  const route = wantedRouteOf(request);
  const isWanted = isChecked || route !== undefined;
  const isFirst = firstRequestsLeft > 0;
  firstRequestsLeft = Math.max(0, firstRequestsLeft - 1);
  if ((!isWanted && !isFirst) || request.startedAt < restUntil || !isProbeOn('sites')) return;
  const [oldest] = traces.keys();
  if (oldest && isTooOld(oldest, request.startedAt)) stop(oldest);
  if (traces.size >= MAX_TRAILS) return;
  const trace: AsyncTrace = {
    request,
    origins: new WeakMap(),
    waits: new Waits(),
    resumedFrom: undefined,
    stepsABurst: isWanted ? STEPS_A_BURST.wanted : STEPS_A_BURST.first,
    isLead: isChecked || (route !== undefined && route.triesLeft > 0),
    stepsLeft: 0,
    burstBeganAt: 0,
    timer: undefined,
  };
  traces.set(request, trace);
  beginBurst(trace);
}

/** Where the step that is starting this task came from, if its request is being followed. */
export function traceTo(request: RequestRecord): Origin | undefined {
  const trace = traces.size > 0 ? traces.get(request) : undefined;
  return trace && originOfStep(trace);
}

/** The line at which a cancelled request is waiting, if it is being followed. */
export const lineOfWait = (request: RequestRecord): Origin | undefined => traces.get(request)?.waits.line;

/** In a service that is all in `node_modules`, a dependency's line is the best there is. */
const hasOwnCode = pathInPackages(require.main?.filename ?? process.argv[1] ?? '') === '';

function want(route: string, forMs: number, triesUsed = 0): void {
  const known = wanted.get(route);
  if (wanted.size >= FOLLOWED_AT_ONCE && !known) return countDrop('routes');
  // A request's template is not known yet when it begins, so its path is held against this.
  const matches = matcher([route.replaceAll(/\/?:\w+(\(.*?\))?\??|\[+[^/]*\]+|\{.*\}|\*\w*/g, '*')]);
  const triesLeft = (known?.triesLeft ?? TRIES) - triesUsed;
  wanted.set(route, '', { matches, until: Math.max(known?.until ?? 0, now() + forMs), triesLeft });
}

function unlocated({ origin, request, kind, mode }: TaskView): void {
  const isUnlocatedWait = kind === 'handler' && mode === 'held' && !origin;
  if (isUnlocatedWait) return want(request.route, WANTED_FOR_MS, traces.has(request) ? 1 : 0);
  if (!origin?.inLibrary) return;
  const isLocated = origin.site ?? (hasOwnCode ? null : origin.librarySite);
  if (!isLocated) want(request.route, WANTED_FOR_MS, traces.has(request) ? 1 : 0);
  else if (!(origin instanceof Stack)) return;
  else if (origin.wasFollowed) want(request.route, WANTED_FOR_MS, TRIES);
  else if (origin.isOnlyAwait && !traces.has(request) && !wanted.get(request.route)) {
    // One followed leak shows which call that `await` waits for.
    want(request.route, WANTED_FOR_MS);
    if (wanted.get(request.route)) wanted.get(request.route)!.isForOneLeak = true;
  } else if (traces.has(request) && wanted.get(request.route)?.isForOneLeak) wanted.delete(request.route);
}

export function followLeakingRoutes(): void {
  firstRequestsLeft = FIRST_REQUESTS;
  subscribeOnceLocated('sites', { orphaned: unlocated, held: unlocated });
  subscribeToAct('sites', { stuck: (task) => void (task.origin = lineOfWait(task.request)) });
  subscribe('sites', {
    cancelled: (request) => (request.cancellation ? traces.get(request)?.waits.prune(true) : stop(request)),
    orphaned: ({ origin, request }) => void (origin?.isPending && want(request.route, WANTED_UNTIL_KNOWN_MS)),
    completed: stop,
    resumed(task) {
      const trace = traces.size > 0 ? traces.get(task.request) : undefined;
      if (trace) beginBurst(trace, task);
    },
    closed: ({ request }) => stop(request),
    woke(task) {
      const trace = traces.size > 0 && task.mode === 'running' ? traces.get(task.request) : undefined;
      if (trace && task.ending !== 'aborted') beginBurst(trace, task);
    },
  });
}
