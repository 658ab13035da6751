import { slot } from '../../context/slot';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { lookAlike, type Method, patch, patchBefore } from '../../patching/patch';
import { Turn } from '../../tasks/queues';

interface Item {
  callback?: Method;
}

interface Queue {
  _tasks?: object;
}

/** The worker is given only a job's data, just after the job's item has been taken off the queue's list. */
function tiedQueue(create: Method, fuse: Fuse): Method {
  return function (this: unknown, worker: Method, ...rest) {
    if (typeof worker !== 'function') return Reflect.apply(create, this, [worker, ...rest]);
    const turnOf = slot<Turn>();
    let taken: Turn | undefined;
    const tiedWorker = lookAlike(worker, function (this: unknown, ...args) {
      const turn = taken;
      taken = undefined;
      return turn ? turn.run(worker, this, args) : Reflect.apply(worker, this, args);
    });
    const queue = Reflect.apply(create, this, [tiedWorker, ...rest]) as Queue;
    const added = fuse.opener((item: Item) => {
      if (turnOf.get(item)) return;
      const turn = new Turn('async');
      turnOf.set(item, turn);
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
          taken = turnOf.get(item);
          return item;
        },
    );
    return queue;
  };
}

/** Not `cargo`, whose worker serves many callers at once. */
export function install(fuse: Fuse): void {
  const wrap = (create: Method): Method => tiedQueue(create, fuse);
  onLibrary(
    'async/dist/async.js',
    fuse.guard((exports: { default?: object }) => {
      for (const holder of [exports, exports.default ?? {}])
        for (const name of ['queue', 'priorityQueue']) patch(holder, name, wrap);
    }),
  );
  onLibrary(
    'async/queue.js',
    fuse.guard((create: Method) => lookAlike(create, wrap(create))),
  );
}
