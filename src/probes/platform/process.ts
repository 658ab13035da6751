import type { ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import { after } from '../../books/alarms';
import type { Fuse } from '../../diagnostics/fuse';
import { nextTick, subscribe } from '../../natives';
import { intercept } from '../../patching/patch';
import { startChild } from '../../tasks/children';
import { noteUse } from '../../tasks/sharing';

const KILL_AFTER_MS = 2000;

/** As Node does for a `signal`. The pipes fail too, or a child's half output would end like a whole one. */
function stop(child: ChildProcess, error: Error): void {
  for (const pipe of child.stdio ?? []) pipe?.on('error', () => {}).destroy(error);
  if (!child.kill()) return;
  const alarm = after(KILL_AFTER_MS, () => child.kill('SIGKILL'));
  child.once('exit', () => alarm.cancel());
  // On a tick of its own: the host's listeners may throw.
  nextTick(() => child.listenerCount('error') > 0 && child.emit('error', error));
}

export function install(fuse: Fuse): void {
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
      const used = fuse.guard(() => noteUse(task));
      child.once('spawn', () => {
        intercept(child, 'send', used);
        for (const pipe of child.stdio ?? []) if (pipe) intercept(pipe, 'write', used);
      });
      task.watcher = { poll: () => void (child.pid === undefined && end()), stop: (_, error) => stop(child, error) };
    }),
  );
}
