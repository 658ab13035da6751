import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { basename } from 'node:path';
import type { Worker } from 'node:worker_threads';
import { watchedContext } from '../core/context';
import { Fuse } from '../core/fuse';
import { intercept } from '../core/patch';
import { newTask, openTask } from '../core/tasks';
import type { Task } from '../ledger/task';

/** A child that is unref'd is meant to outlive whoever started it. */
function startChild(fuse: Fuse, kind: 'process' | 'worker', child: object): Task | undefined {
  const context = watchedContext();
  const task = context && openTask(newTask(context, kind, kind));
  if (task)
    intercept(
      child,
      'unref',
      fuse.guard(() => task.discard()),
    );
  return task;
}

export function probeProcesses(): void {
  const fuse = new Fuse('process');
  subscribe(
    'child_process',
    fuse.opener((message) => {
      const child = (message as { process: ChildProcess }).process;
      const task = startChild(fuse, 'process', child);
      if (!task) return;
      // The channel is published by the constructor, before the command is known. Arguments are never recorded.
      intercept(
        child,
        'spawn',
        fuse.guard((_, [options]) => {
          const { file, signal } = options as { file?: unknown; signal?: unknown };
          task.target = basename(String(file));
          task.signal = signal ? 'passed' : 'unknown';
        }),
      );
      const end = fuse.guard(() => task.end(child.killed ? 'aborted' : child.exitCode === 0 ? 'finished' : 'failed'));
      // A child that could not be started has `close` but no `exit`, and one whose `spawn` threw has neither.
      child.once('exit', end).once('close', end);
      task.watcher = { poll: () => void (child.pid === undefined && end()) };
    }),
  );
}

export function probeWorkers(): void {
  const fuse = new Fuse('worker');
  subscribe(
    'worker_threads',
    fuse.opener((message) => {
      const { worker } = message as { worker: Worker };
      const task = startChild(fuse, 'worker', worker);
      if (!task) return;
      let terminated = false;
      intercept(worker, 'terminate', () => (terminated = true));
      worker.once(
        'exit',
        fuse.guard((code: number) => task.end(terminated ? 'aborted' : code === 0 ? 'finished' : 'failed')),
      );
    }),
  );
}
