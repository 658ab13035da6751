import type { ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { subscribe } from '../../../../base/natives';
import { intercept } from '../../../../runtime/patching/patch';
import { startChild } from '../../../tasks/children';
import { noteUse } from '../../../tasks/sharing';
import { noteStarted } from '../../../tasks/started-once';
import { ChildWatcher } from './watcher';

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
          noteStarted(task);
        }),
      );
      const watcher = (task.watcher = new ChildWatcher(task, child, breaker));
      const exited = breaker.guard(() => watcher.exited());
      // A child that could not be started has `close` but no `exit`, and one whose `spawn` threw has neither.
      child.once('exit', exited).once('close', exited);
      const used = breaker.guard(() => noteUse(task));
      const spawned = breaker.guard(() => {
        intercept(child, 'send', used);
        for (const pipe of child.stdio ?? []) if (pipe) intercept(pipe, 'write', used);
        watcher.onCancel();
      });
      child.once('spawn', spawned);
    }),
  );
}
