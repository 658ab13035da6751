import { OUTSIDE_REQUESTS, type Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Method } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

function enqueue(args: Method[], takesCallback: boolean): Plan | undefined {
  const [jobAt, last] = [typeof args[0] === 'function' ? 0 : 1, args.length - 1];
  if (typeof args[jobAt] !== 'function') return undefined;
  const turn = new QueuedJob('bottleneck');
  args[jobAt] = turn.tie(args[jobAt]);
  if (takesCallback && last > jobAt && typeof args[last] === 'function') args[last] = turn.tie(args[last]);
  // The limiter's own timers start other callers' jobs.
  return OUTSIDE_REQUESTS;
}

export const probe: Probe = defineProbe({
  name: 'queues',
  forScopes: true,
  early: true,
  targets: [
    {
      package: 'bottleneck',
      tested: [2],
      files: ['lib/Bottleneck.js', 'light.js', 'es5.js'],
      at: 'prototype',
      methods: { schedule: (_, args) => enqueue(args, false), submit: (_, args) => enqueue(args, true) },
    },
  ],
});
