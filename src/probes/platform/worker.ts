import type { Worker } from 'node:worker_threads';
import type { Fuse } from '../../diagnostics/fuse';
import { subscribe } from '../../natives';
import { intercept } from '../../patching/patch';
import { startChild } from '../../tasks/children';
import { noteUse } from '../../tasks/sharing';

export function install(fuse: Fuse): void {
  subscribe(
    'worker_threads',
    fuse.opener((message) => {
      const { worker } = message as { worker: Worker };
      const task = startChild(fuse, 'worker', worker);
      if (!task) return;
      let terminated = false;
      intercept(
        worker,
        'postMessage',
        fuse.guard(() => noteUse(task)),
      );
      intercept(worker, 'terminate', () => (terminated = true));
      worker.once(
        'exit',
        fuse.guard((code: number) => task.end(terminated ? 'aborted' : code === 0 ? 'finished' : 'failed')),
      );
    }),
  );
}
