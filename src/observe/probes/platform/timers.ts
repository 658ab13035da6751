import { otherRuntime } from '../../../base/config';
import { privateField } from '../../../base/private-field';
import { now } from '../../../base/time/now';
import { realClearTimeout, realSetTimeout } from '../../../base/time/real-timers';
import type { Hooks, Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { DeferredTask } from '../../../ledger/request';
import { Task, type TaskWatcher } from '../../../ledger/task';
import type { Origin } from '../../../ledger/types';
import { type Context, storage } from '../../../runtime/context/context';
import { adoptExportersTimer } from '../../../runtime/exporter-handles';
import { ledger } from '../../../runtime/ledger';
import type { Method } from '../../../runtime/patching/patch';
import type { Timeout } from '../../handles';
import { activity } from '../../ports';
import { Stack } from '../../sites/stack';
import { newTask, openLocatedTask, originOf } from '../../tasks/open';
import { noteStarted } from '../../tasks/started-once';
import { beginTick } from '../../tasks/ticking';

/** Only timers of cancelled requests have this. */
const taskOf = privateField<Task>();

const cleared = (task: Task): void => (task.mode === 'ticking' ? task.end('aborted') : task.discard());

/** A pool's reaper, say, that happened to start during this request. */
const isLibraryInterval = (task: Task): boolean => task.mode === 'ticking' && task.origin?.inLibrary === true;

/** Tells the ledger of a firing. A callback that is not to count as work gets a context that says so. */
function fired(task: Task, timer: Timeout): Plan | Context | undefined {
  // Whose interval it is will be known at a later tick.
  if (task.mode === 'ticking' && task.origin?.isPending) return storage.getStore()?.as('housekeeping');
  const mode = !timer.hasRef() ? 'housekeeping' : isLibraryInterval(task) ? 'library' : undefined;
  if (mode) {
    task.discard();
    return storage.getStore()?.as(mode);
  }
  if (task.mode !== 'ticking') return void task.end('finished');
  task.tick();
  return beginTick(task);
}

class TimerWatcher implements TaskWatcher {
  readonly runsOn = 'timer';

  constructor(readonly timer: Timeout) {}

  /** The callback is wrapped only now, so a healthy request's timers run exactly as they would without the agent. */
  onCancel(task: Task): void {
    const { timer } = this;
    if (timer._destroyed || !timer._onTimeout) return task.discard();
    taskOf.set(timer, task);
    timer._onTimeout = probe.wrapCallback(timer._onTimeout, () => fired(task, timer));
  }

  poll(task: Task): void {
    if (task.isLate && (!this.timer.hasRef() || isLibraryInterval(task))) task.discard();
    else if (this.timer._destroyed) cleared(task);
  }
}

function open(task: Task, timer: Timeout): void {
  task.signal = 'none';
  task.watcher = new TimerWatcher(timer);
  openLocatedTask(task);
}

class DeferredTimer implements DeferredTask {
  readonly startedAt = now();
  readonly delay: number;
  readonly callback: Method;
  readonly origin: Origin | undefined;

  constructor(
    readonly timer: Timeout,
    readonly context: Context,
    entry: Method,
  ) {
    this.delay = timer._idleTimeout;
    this.callback = timer._onTimeout!;
    this.origin = originOf(context.request!, false, 'timer', this.startedAt, entry);
  }

  get isOver(): boolean {
    return this.timer._destroyed;
  }

  open(): void {
    openTimer(this);
  }
}

function started(timer: Timeout, context: Context, repeats: boolean, entry: Method): void {
  const request = context.request!;
  if ((request.state !== 'open' && !request.cancellation) || typeof timer?._onTimeout !== 'function') return;
  if (!repeats) {
    const deferred = new DeferredTimer(timer, context, entry);
    activity?.timerSet(timer, context, undefined);
    request.defer(deferred);
    return ledger.tidyLater(request);
  }
  const task = newTask(context, 'interval', 'setInterval', 'ticking');
  // Only its stack tells a library's interval from the user's.
  task.origin = new Stack(undefined, entry).readSoon(request);
  task.dueAt = task.startedAt + timer._idleTimeout;
  noteStarted(task);
  activity?.timerSet(timer, context, task);
  open(task, timer);
}

const setting = (repeats: boolean): Hooks => ({
  // An exporter's timers must not hold up the exit, whatever becomes of this probe.
  evenWhenOff: true,
  after(_, __, timer, entry) {
    const context = storage.getStore();
    if (context?.mode === 'exporter') adoptExportersTimer(timer);
    else if (context?.mode === 'work' && context.request && probe.gate.isOn) started(timer, context, repeats, entry);
  },
});

function clearing(_: unknown, args: unknown[]): void {
  const task = ledger.hasLingering ? taskOf.get(args[0]) : undefined;
  if (task) cleared(task);
}

export const probe: Probe = defineProbe({
  name: 'timers',
  aliases: ['timer', 'interval'],
  reserves: ['timers'],
  install() {
    const sample = realSetTimeout(() => {}, 1);
    realClearTimeout(sample);
    if (!otherRuntime && !probe.finds('Node', sample, ['_onTimeout', '_idleTimeout', '_destroyed'])) return;
    probe.takeOver('setTimeout', setting(false));
    probe.takeOver('setInterval', setting(true));
    probe.takeOver('clear', { before: clearing, evenWhenOff: true });
  },
});

const openTimer = probe.whileOn(({ timer, context, startedAt, delay, callback, origin }: DeferredTimer) => {
  if (!timer._onTimeout) return;
  const task = new Task(context.request!, 'timer', 'setTimeout', 'waiting', startedAt, context.task);
  // A promise's `resolve` has no name, and no prototype.
  if (callback.name === '' && callback.length === 1 && !('prototype' in callback)) task.operation = 'sleep';
  task.dueAt = startedAt + delay;
  task.origin = origin;
  open(task, timer);
});
