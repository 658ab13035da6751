import type { Transform } from 'node:stream';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { Gzip } from '../../../base/natives';
import { privateField } from '../../../base/private-field';
import { now } from '../../../base/time/now';
import type { Task, TaskWatcher } from '../../../ledger/task';
import { LEAST_POOL_RUN_MS, ORPHANED_POOL_RUN_GAP_MS, POOL_RUN_GAP_MS } from '../../../ledger/thresholds';
import { watchedContext } from '../../../runtime/context/context';
import { takeOver } from '../../../runtime/patching/globals';
import { onAddon } from '../../../runtime/patching/libraries';
import { type Method, patch, patchBefore } from '../../../runtime/patching/patch';
import { newTask, openLocatedTask, openTask } from '../../tasks/open';

/** The addons' functions that take a callback, and call it once. */
const ADDONS: [name: string, file: RegExp, functions: string[]][] = [
  ['sharp', /^(@img\/sharp-|sharp\/)/, ['pipeline', 'metadata', 'stats']],
  ['bcrypt', /^bcrypt\//, ['encrypt', 'compare']],
];

/** On a request. */
const latestJob = privateField<Job>();

/** It has stopped until somebody reads from it. */
const isFull = (stream: Transform): boolean =>
  stream.readableLength >= stream.readableHighWaterMark && stream.readableFlowing !== true;

class Job implements TaskWatcher {
  readonly #runStartedAt: number;
  #endedAt: number | undefined;

  constructor(
    private readonly task: Task,
    private readonly stream: Transform | undefined,
  ) {
    const before = latestJob.get(task.request);
    const follows =
      before &&
      before.task.target === task.target &&
      task.startedAt - (before.#endedAt ?? -Infinity) <
        (before.task.isOrphan ? ORPHANED_POOL_RUN_GAP_MS : POOL_RUN_GAP_MS);
    this.#runStartedAt = follows ? before.#runStartedAt : task.startedAt;
    if (follows) task.continue(before.task);
    if (follows) task.origin = before.task.origin;
    task.watcher = this;
    latestJob.set(task.request, this);
  }

  poll(): void {
    const { stream, task } = this;
    // zlib stops halfway through a chunk when nobody reads what it makes. It has done nothing since it was last seen.
    if (stream?.destroyed || (stream && isFull(stream)))
      task.endAt(task.isLate ? task.countedUntil : undefined, 'finished');
    else if (now() - this.#runStartedAt >= LEAST_POOL_RUN_MS) task.prove();
  }

  end(failed: boolean): void {
    this.#endedAt = now();
    if (this.#endedAt - this.#runStartedAt >= LEAST_POOL_RUN_MS) this.task.prove();
    this.task.end(failed ? 'failed' : 'finished');
  }
}

interface OneShot {
  cb?: unknown;
}

function zlibPrototype(): object {
  let prototype = Gzip.prototype;
  while (!Object.hasOwn(prototype, '_transform')) prototype = Object.getPrototypeOf(prototype) as object;
  return prototype;
}

export function install(breaker: Breaker): void {
  const ended = breaker.guard((job: Job, error: unknown) => job.end(Boolean(error)));
  const begin = breaker.whileOn((target: string, args: unknown[], stream?: Transform) => {
    const context = watchedContext();
    const callback = args.at(-1);
    if (!context || typeof callback !== 'function') return undefined;
    const task = newTask(context, 'threadpool', target, 'unproven');
    const job = new Job(task, stream);
    if (!(task.continues ? openLocatedTask(task) : openTask(task))) return undefined;
    args[args.length - 1] = function (this: unknown, ...answer: unknown[]): unknown {
      ended(job, answer[0]);
      return Reflect.apply(callback, this, answer);
    };
    return task;
  });
  const refused = breaker.guard((task: Task) => task.discard());

  function run(target: string, original: Method, self: unknown, args: unknown[], stream?: Transform): unknown {
    let unstarted = begin(target, args, stream);
    try {
      const result: unknown = Reflect.apply(original, self, args);
      unstarted = undefined;
      return result;
    } finally {
      if (unstarted) refused(unstarted);
    }
  }

  takeOver('crypto', (original, self, args) => run(`crypto.${original.name}`, original, self, args));
  patch(
    zlibPrototype(),
    '_transform',
    (transform) =>
      function (...args) {
        return (this as OneShot).cb
          ? Reflect.apply(transform, this, args)
          : run('zlib', transform, this, args, this as Transform);
      },
  );
  // `zlib.gzip(data, callback)` and its kin listen for errors just before they start. From Node 26 they use no stream.
  patchBefore<OneShot>(zlibPrototype(), 'on', (engine, [event]) => {
    const args = [engine.cb];
    if (event === 'error' && engine.cb && begin('zlib', args)) engine.cb = args[0];
  });
  for (const [name, file, functions] of ADDONS) {
    const wrap = (original: Method): Method =>
      function (this: unknown, ...args) {
        return run(name, original, this, args);
      };
    onAddon(
      file,
      breaker.guard((addon: object) => functions.forEach((key) => patch(addon, key, wrap))),
    );
  }
}
