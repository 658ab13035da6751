import { guard } from '../../base/diagnostics/faults';
import type { Task } from '../../ledger/task';
import { applyIn, storage, watchedContext } from '../../runtime/context/context';
import { ledger } from '../../runtime/ledger';
import type { Method } from '../../runtime/patching/patch';
import { activity } from '../ports';
import { newTask } from './open';

const end = guard('queues', (task: Task) => task.end('finished'));

/** A job's place in a queue. Queues start a job in the context of the one before it, so this keeps its caller's. */
export class QueuedJob {
  readonly #context = storage.getStore();
  readonly #task: Task | undefined;

  constructor(queue: string) {
    const watched = watchedContext();
    const task = watched && newTask(watched, 'queue', queue, 'queued');
    this.#task = task && ledger.open(task) ? task : undefined;
  }

  run(job: Method, self: unknown, args: ArrayLike<unknown>): unknown {
    if (this.#task?.isOpen) end(this.#task);
    const result: unknown = applyIn(this.#context, job, self, args);
    activity?.queueAwaits(result);
    return result;
  }

  /** The job, or a callback that follows it, tied to this turn. */
  tie(job: Method): Method {
    const run = this.run.bind(this);
    return function (this: unknown, ...args) {
      return run(job, this, args);
    };
  }
}
