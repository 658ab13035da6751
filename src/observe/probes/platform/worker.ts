import type { Worker } from 'node:worker_threads';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { ChildActivity, startChild } from '../../tasks/children';
import { noteUse } from '../../tasks/sharing';
import { noteStarted } from '../../tasks/started-once';

function watch({ worker }: { worker: Worker }): void {
  const task = startChild(probe, 'worker', worker);
  if (!task) return;
  let terminated = false;
  let activity: ChildActivity | undefined;
  noteStarted(task);
  task.watcher = {
    poll() {
      if (task.request.cancellation)
        (activity ??= new ChildActivity(task)).saw(worker.performance.eventLoopUtilization().active, false);
    },
  };
  probe.tap(worker, 'postMessage', () => noteUse(task));
  probe.tap(worker, 'terminate', () => ((terminated = true), task.tell()));
  const exited = (code: number): void => task.end(terminated ? 'aborted' : code === 0 ? 'finished' : 'failed');
  worker.once('exit', probe.guard(exited));
}

export const probe: Probe = defineProbe({
  name: 'worker',
  install: () => probe.subscribe('worker_threads', probe.whileOn(watch)),
});
