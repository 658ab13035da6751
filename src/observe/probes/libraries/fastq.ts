import type { Hook, Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Method } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

/** A value in the queue. It may be a primitive, so its turn cannot be attached to it. */
class Entry {
  readonly turn = new QueuedJob('fastq');

  constructor(readonly value: unknown) {}
}

const valueOf = (entry: unknown): unknown => (entry instanceof Entry ? entry.value : entry);

const add: Hook = (_, args) => {
  const entry = (args[0] = new Entry(args[0]));
  if (typeof args[1] === 'function') args[1] = entry.turn.tie(args[1]);
};

const ON_QUEUE: Record<string, Hook> = {
  push: add,
  unshift: add,
  getQueue: { evenWhenOff: true, before: () => ({ returned: (entries: unknown[]) => entries.map(valueOf) }) },
  error: {
    evenWhenOff: true,
    before(_, args) {
      const [handler] = args;
      if (typeof handler === 'function')
        args[0] = (error: unknown, entry: unknown): unknown => handler(error, valueOf(entry));
    },
  },
};

function createQueue(_: unknown, args: Method[]): Plan | undefined {
  const at = typeof args[0] === 'function' ? 0 : 1;
  const worker = args[at];
  if (typeof worker !== 'function') return undefined;
  args[at] = function (this: unknown, entry: unknown, ...rest: unknown[]) {
    const given = [valueOf(entry), ...rest];
    return entry instanceof Entry ? entry.turn.run(worker, this, given) : Reflect.apply(worker, this, given);
  };
  function returned(queue: object, threw: boolean): void {
    if (threw || !probe.finds('fastq', queue, ['push', 'unshift'])) return;
    for (const [method, hook] of Object.entries(ON_QUEUE)) probe.wrap(queue, method, hook);
  }
  return { returned };
}

export const probe: Probe = defineProbe({
  name: 'queues',
  forScopes: true,
  early: true,
  targets: [
    { package: 'fastq', tested: [1], files: ['queue.js'], methods: { 'promise?': createQueue }, call: createQueue },
  ],
});
