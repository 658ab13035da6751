import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import { now } from '../../../base/time/now';
import { realClearTimeout } from '../../../base/time/real-timers';
import type { DeferredTask } from '../../../ledger/request';
import { Task, type TaskWatcher } from '../../../ledger/task';
import type { Doubt, Origin } from '../../../ledger/types';
import { applyIn, type Context, storage } from '../../../runtime/context/context';
import { ledger } from '../../../runtime/ledger';
import { takeOver, type Takeover } from '../../../runtime/patching/globals';
import type { Method } from '../../../runtime/patching/patch';
import { stopMode } from '../../ports';
import { Stack } from '../../sites/stack';
import { newTask, openLocatedTask, originOf } from '../../tasks/open';
import { noteStarted } from '../../tasks/started-once';
import { asTickOf } from '../../tasks/ticking';

/** Fields that every supported Node has on a timer. A fake timer has none of them, and is left alone. */
interface Timeout extends Omit<NodeJS.Timeout, '_onTimeout'> {
  _onTimeout: Method | null | undefined;
  _idleTimeout: number;
  _destroyed: boolean;
}

/** Only timers of cancelled requests have this. */
const taskOf = privateField<Task>();
/** In stop mode, a timer's callback as the host gave it. */
const callbackOf = privateField<Method>();

/** Stop mode has to know what runs from a timer, since that may be a poller which serves everybody. */
function showToStopMode(timer: Timeout, context: Context, interval?: Task): void {
  const callback = timer._onTimeout!;
  const fired = stopMode?.timerSet(context, callback, interval);
  if (!fired) return;
  callbackOf.set(timer, callback);
  timer._onTimeout = function (this: unknown, ...args) {
    return applyIn(fired(), callback, this, args);
  };
}

export function install(breaker: Breaker): void {
  const cleared = breaker.guard((task: Task) => (task.mode === 'ticking' ? task.end('aborted') : task.discard()));

  /** Tells the ledger of a firing, and gives the context for the callback if it is not to count as work. */
  const fired = breaker.guard((task: Task, timer: Timeout): Context | undefined => {
    // Whose interval it is will be known at a later tick.
    if (task.mode === 'ticking' && task.origin?.isPending) return storage.getStore()?.as('housekeeping');
    const mode = !timer.hasRef() ? 'housekeeping' : isLibraryInterval(task) ? 'library' : undefined;
    if (mode) {
      task.discard();
      return storage.getStore()?.as(mode);
    }
    if (task.mode === 'ticking') task.tick();
    else task.end('finished');
    return undefined;
  });

  /** A pool's reaper, say, that happened to start during this request. */
  const isLibraryInterval = (task: Task): boolean => task.mode === 'ticking' && task.origin?.inLibrary === true;

  /** The callback is wrapped only after a cancel, so a healthy request's timers run exactly as they would without us. */
  const wrapCallback = breaker.guard((task: Task, timer: Timeout) => {
    const callback = timer._onTimeout;
    if (timer._destroyed || !callback) return task.discard();
    taskOf.set(timer, task);
    timer._onTimeout = function (this: unknown, ...args) {
      const context = fired(task, timer);
      if (context) return applyIn(context, callback, this, args);
      return task.mode === 'ticking'
        ? asTickOf(task, () => Reflect.apply(callback, this, args))
        : Reflect.apply(callback, this, args);
    };
  });

  class TimerWatcher implements TaskWatcher {
    constructor(private readonly timer: Timeout) {}

    onCancel(task: Task): void {
      wrapCallback(task, this.timer);
    }

    /** A handler may be waiting for one of an interval's ticks. */
    doubt(task: Task): Doubt | undefined {
      return task.cancellation.handler === 'pending' ? 'in-use' : undefined;
    }

    stop(task: Task): void {
      realClearTimeout(this.timer as unknown as NodeJS.Timeout);
      task.end('aborted');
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

  const openTimer = breaker.whileOn(({ timer, context, startedAt, delay, origin }: DeferredTimer) => {
    const callback = timer._onTimeout && (callbackOf.get(timer) ?? timer._onTimeout);
    if (!callback) return;
    const task = new Task(context.request!, 'timer', 'setTimeout', 'waiting', startedAt, context.task);
    // A promise's `resolve` has no name, and no prototype.
    if (callback.name === '' && callback.length === 1 && !('prototype' in callback)) task.operation = 'sleep';
    task.dueAt = startedAt + delay;
    task.origin = origin;
    open(task, timer);
  });

  class DeferredTimer implements DeferredTask {
    readonly startedAt = now();
    readonly delay: number;
    readonly origin: Origin | undefined;

    constructor(
      readonly timer: Timeout,
      readonly context: Context,
      entry: Method,
    ) {
      this.delay = timer._idleTimeout;
      this.origin = originOf(context.request!, false, 'timer', this.startedAt, entry);
    }

    get isOver(): boolean {
      return this.timer._destroyed;
    }

    open(): void {
      openTimer(this);
    }
  }

  const started = breaker.whileOn((timer: Timeout, context: Context, repeats: boolean, entry: Method) => {
    const request = context.request!;
    if ((request.state !== 'open' && !request.cancellation) || typeof timer?._onTimeout !== 'function') return;
    if (!repeats) {
      showToStopMode(timer, context);
      return request.defer(new DeferredTimer(timer, context, entry));
    }
    const task = newTask(context, 'interval', 'setInterval', 'ticking');
    // Only its stack tells a library's interval from the user's.
    task.origin = new Stack(undefined, entry);
    task.dueAt = task.startedAt + timer._idleTimeout;
    noteStarted(task);
    showToStopMode(timer, context, task);
    open(task, timer);
  });

  const set =
    (repeats: boolean): Takeover =>
    (original, self, args, entry) => {
      const timer = Reflect.apply(original, self, args) as Timeout;
      const context = storage.getStore();
      if (context?.mode === 'work' && context.request) started(timer, context, repeats, entry);
      else if (context?.mode === 'exporter') timer.unref?.();
      return timer;
    };

  takeOver('setTimeout', set(false));
  takeOver('setInterval', set(true));
  takeOver('clear', (clear, self, args) => {
    const task = ledger.hasLingering ? taskOf.get(args[0]) : undefined;
    if (task) cleared(task);
    return Reflect.apply(clear, self, args);
  });
}
