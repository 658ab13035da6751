import { privateField } from '../../../base/private-field';
import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { lookAlike, type Method } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

const jobOf = privateField<QueuedJob>();

function added(item: { callback?: Method }): void {
  if (jobOf.get(item)) return;
  const turn = new QueuedJob('async');
  jobOf.set(item, turn);
  if (item.callback) item.callback = turn.tie(item.callback);
}

/** The worker is given only a job's data, just after the job's item has been taken off the queue's list. */
function createQueue(_: unknown, args: Method[]): Plan | undefined {
  const [worker] = args;
  if (typeof worker !== 'function') return undefined;
  let taken: QueuedJob | undefined;
  args[0] = lookAlike(worker, function (this: unknown, ...given) {
    const turn = taken;
    taken = undefined;
    return turn ? turn.run(worker, this, given) : Reflect.apply(worker, this, given);
  });
  function returned(queue: { _tasks: object }, threw: boolean): void {
    if (threw || !probe.finds('async', queue, ['_tasks'])) return;
    for (const method of ['push', 'unshift']) probe.wrap(queue._tasks, method, (__, [item]) => added(item));
    probe.wrap(queue._tasks, 'insertBefore', (__, [, item]) => added(item));
    probe.wrap(queue._tasks, 'shift', { after: (__, ___, item) => void (taken = jobOf.get(item)) });
  }
  return { returned };
}

const library = { package: 'async', tested: [3], files: ['dist/async.js'] };
// Not `cargo`, whose worker serves many callers at once.
const methods = { 'queue priorityQueue': createQueue };

export const probe: Probe = defineProbe({
  name: 'queues',
  forScopes: true,
  early: true,
  targets: [
    { ...library, methods },
    { ...library, at: 'default', methods },
    { ...library, files: ['queue.js'], call: createQueue },
  ],
});
