import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { QueuedJob } from '../../tasks/queues';

const queue: Target = {
  package: 'p-queue',
  tested: [9],
  methods: {
    add: (_, args) => void (typeof args[0] === 'function' && (args[0] = new QueuedJob('p-queue').tie(args[0]))),
  },
};

/**
 * No hook sees an ES module load. But p-queue extends eventemitter3, which is CommonJS, and emits `add` for its first
 * job. That one runs at once, in its caller's context.
 */
function emit(emitter: object, [event]: unknown[]): void {
  let prototype = event === 'add' ? (Object.getPrototypeOf(emitter) as object | null) : null;
  while (prototype && !(Object.hasOwn(prototype, 'add') && Object.hasOwn(prototype, 'onIdle')))
    prototype = Object.getPrototypeOf(prototype) as object | null;
  if (prototype) probe.adopt(queue, prototype);
}

export const probe: Probe = defineProbe({
  name: 'queues',
  forScopes: true,
  targets: [{ package: 'eventemitter3', tested: [4, 5], files: ['index.js'], at: 'prototype', methods: { emit } }],
});
