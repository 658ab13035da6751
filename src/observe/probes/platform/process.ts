import type { ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { nextTick, subscribe } from '../../../base/natives';
import { after } from '../../../runtime/clock';
import { intercept } from '../../../runtime/patching/patch';
import { startChild } from '../../tasks/children';
import { noteUse } from '../../tasks/sharing';

const KILL_AFTER_MS = 2000;

/** As Node does for a `signal`. The pipes fail too, or a child's half output would end like a whole one. */
function stop(child: ChildProcess, error: Error): void {
  for (const pipe of child.stdio ?? []) pipe?.on('error', () => {}).destroy(error);
  if (!child.kill()) return;
  const timer = after(KILL_AFTER_MS, () => child.kill('SIGKILL'));
  child.once('exit', () => timer.cancel());
  // On a tick of its own: the host's listeners may throw.
  nextTick(() => child.listenerCount('error') > 0 && child.emit('error', error));
}

export function install(breaker: Breaker): void {
  subscribe(
    'child_process',
    breaker.whileOn((message) => {
      const child = (message as { process: ChildProcess }).process;
      const task = startChild(breaker, 'process', child);
      if (!task) return;
      // The channel is published by the constructor, before the command is known. Arguments are never recorded.
      intercept(
        child,
        'spawn',
        breaker.guard((_, [options]) => {
          const { file, signal } = options as { file?: unknown; signal?: unknown };
          task.target = basename(String(file));
          task.signal = signal ? 'passed' : 'unknown';
        }),
      );
      const end = breaker.guard(() =>
        task.end(child.killed ? 'aborted' : child.exitCode === 0 ? 'finished' : 'failed'),
      );
      // A child that could not be started has `close` but no `exit`, and one whose `spawn` threw has neither.
      child.once('exit', end).once('close', end);
      const used = breaker.guard(() => noteUse(task));
      child.once('spawn', () => {
        intercept(child, 'send', used);
        for (const pipe of child.stdio ?? []) if (pipe) intercept(pipe, 'write', used);
      });
      task.watcher = { poll: () => void (child.pid === undefined && end()), stop: (_, error) => stop(child, error) };
    }),
  );
}
