import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import { onLibrary } from '../../../runtime/patching/libraries';
import { lookAlike, type Method, patch, patchBefore } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

interface Item {
  callback?: Method;
}

interface Queue {
  _tasks?: object;
}

/** The worker is given only a job's data, just after the job's item has been taken off the queue's list. */
function tiedQueue(create: Method, breaker: Breaker): Method {
  return function (this: unknown, worker: Method, ...rest) {
    if (typeof worker !== 'function') return Reflect.apply(create, this, [worker, ...rest]);
    const jobOf = privateField<QueuedJob>();
    let taken: QueuedJob | undefined;
    const tiedWorker = lookAlike(worker, function (this: unknown, ...args) {
      const turn = taken;
      taken = undefined;
      return turn ? turn.run(worker, this, args) : Reflect.apply(worker, this, args);
    });
    const queue = Reflect.apply(create, this, [tiedWorker, ...rest]) as Queue;
    const added = breaker.whileOn((item: Item) => {
      if (jobOf.get(item)) return;
      const turn = new QueuedJob('async');
      jobOf.set(item, turn);
      if (item.callback) item.callback = turn.tie(item.callback);
    });
    const tasks = queue._tasks ?? {};
    for (const method of ['push', 'unshift']) patchBefore(tasks, method, (_, args) => added(args[0]));
    patchBefore(tasks, 'insertBefore', (_, args) => added(args[1]));
    patch(
      tasks,
      'shift',
      (shift) =>
        function () {
          const item: unknown = Reflect.apply(shift, this, []);
          taken = jobOf.get(item);
          return item;
        },
    );
    return queue;
  };
}

/** Not `cargo`, whose worker serves many callers at once. */
export function install(breaker: Breaker): void {
  const wrap = (create: Method): Method => tiedQueue(create, breaker);
  onLibrary(
    'async/dist/async.js',
    breaker.guard((exports: { default?: object }) => {
      for (const holder of [exports, exports.default ?? {}])
        for (const name of ['queue', 'priorityQueue']) patch(holder, name, wrap);
    }),
  );
  onLibrary(
    'async/queue.js',
    breaker.guard((create: Method) => lookAlike(create, wrap(create))),
  );
}
