import type { Worker } from 'node:worker_threads';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { subscribe } from '../../../base/natives';
import { intercept } from '../../../runtime/patching/patch';
import { ChildActivity, startChild } from '../../tasks/children';
import { noteUse } from '../../tasks/sharing';
import { noteStarted } from '../../tasks/started-once';

export function install(breaker: Breaker): void {
  subscribe(
    'worker_threads',
    breaker.whileOn((message) => {
      const { worker } = message as { worker: Worker };
      const task = startChild(breaker, 'worker', worker);
      if (!task) return;
      let terminated = false;
      let activity: ChildActivity | undefined;
      noteStarted(task);
      task.watcher = {
        poll: breaker.guard(() => {
          if (task.request.cancellation)
            (activity ??= new ChildActivity(task)).saw(worker.performance.eventLoopUtilization().active, false);
        }),
      };
      intercept(
        worker,
        'postMessage',
        breaker.guard(() => noteUse(task)),
      );
      intercept(worker, 'terminate', () => (terminated = true));
      worker.once(
        'exit',
        breaker.guard((code: number) => task.end(terminated ? 'aborted' : code === 0 ? 'finished' : 'failed')),
      );
    }),
  );
}
