import type { Breaker } from '../../../base/diagnostics/breaker';
import { onLibrary } from '../../../runtime/patching/libraries';
import { lookAlike, type Method, patch, patchBefore } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

/** A value in the queue. It may be a primitive, so its turn cannot be attached to it. */
class Entry {
  readonly turn = new QueuedJob('fastq');

  constructor(readonly value: unknown) {}
}

const valueOf = (entry: unknown): unknown => (entry instanceof Entry ? entry.value : entry);

function patchQueue(queue: object): void {
  for (const method of ['push', 'unshift']) {
    patchBefore(queue, method, (_, args) => {
      const entry = (args[0] = new Entry(args[0]));
      if (typeof args[1] === 'function') args[1] = entry.turn.tie(args[1]);
    });
  }
  patch(
    queue,
    'getQueue',
    (getQueue) =>
      function () {
        return (Reflect.apply(getQueue, this, []) as unknown[]).map((entry) => valueOf(entry));
      },
  );
  patchBefore(queue, 'error', (_, args) => {
    const handler = args[0] as Method;
    if (typeof handler === 'function')
      args[0] = (error: unknown, entry: unknown): unknown => handler(error, valueOf(entry));
  });
}

const tied = (create: Method): Method =>
  function (this: unknown, ...args) {
    const at = typeof args[0] === 'function' ? 0 : 1;
    const worker = args[at] as Method;
    if (typeof worker !== 'function') return Reflect.apply(create, this, args);
    args[at] = function (this: unknown, entry: unknown, ...rest: unknown[]) {
      const given = [valueOf(entry), ...rest];
      return entry instanceof Entry ? entry.turn.run(worker, this, given) : Reflect.apply(worker, this, given);
    };
    const queue = Reflect.apply(create, this, args) as object;
    patchQueue(queue);
    return queue;
  };

export function install(breaker: Breaker): void {
  onLibrary(
    'fastq/queue.js',
    breaker.guard((create: Method) => {
      patch(create, 'promise', tied);
      return lookAlike(create, tied(create));
    }),
  );
}
