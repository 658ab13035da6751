import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { patchBefore } from '../../patching/patch';
import { Turn } from '../../tasks/queues';

const patched = new WeakSet<object>();

function patchQueue(queue: object): void {
  let prototype = Object.getPrototypeOf(queue) as object | null;
  while (prototype && !(Object.hasOwn(prototype, 'add') && Object.hasOwn(prototype, 'onIdle')))
    prototype = Object.getPrototypeOf(prototype) as object | null;
  if (!prototype || patched.has(prototype)) return;
  patched.add(prototype);
  patchBefore(prototype, 'add', (_, args) => {
    if (typeof args[0] === 'function') args[0] = new Turn('p-queue').tie(args[0]);
  });
}

/**
 * No hook sees an ES module load. But p-queue extends eventemitter3, which is CommonJS, and emits `add` for its first
 * job. That one runs at once, in its caller's context.
 */
export function install(fuse: Fuse): void {
  const found = fuse.opener(patchQueue);
  onLibrary(
    'eventemitter3/index.js',
    fuse.guard(({ prototype }: { prototype: object }) =>
      patchBefore(prototype, 'emit', (self, args) => void (args[0] === 'add' && found(self))),
    ),
  );
}
