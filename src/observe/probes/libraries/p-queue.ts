import type { Breaker } from '../../../base/diagnostics/breaker';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

const patched = new WeakSet<object>();

function patchQueue(queue: object): void {
  let prototype = Object.getPrototypeOf(queue) as object | null;
  while (prototype && !(Object.hasOwn(prototype, 'add') && Object.hasOwn(prototype, 'onIdle')))
    prototype = Object.getPrototypeOf(prototype) as object | null;
  if (!prototype || patched.has(prototype)) return;
  patched.add(prototype);
  patchBefore(prototype, 'add', (_, args) => {
    if (typeof args[0] === 'function') args[0] = new QueuedJob('p-queue').tie(args[0]);
  });
}

/**
 * No hook sees an ES module load. But p-queue extends eventemitter3, which is CommonJS, and emits `add` for its first
 * job. That one runs at once, in its caller's context.
 */
export function install(breaker: Breaker): void {
  const found = breaker.whileOn(patchQueue);
  onLibrary(
    'eventemitter3/index.js',
    breaker.guard(({ prototype }: { prototype: object }) =>
      patchBefore(prototype, 'emit', (self, args) => void (args[0] === 'add' && found(self))),
    ),
  );
}
