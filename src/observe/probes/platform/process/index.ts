import type { ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import { defineProbe, type Probe } from '../../../../kernel/probe';
import { storage } from '../../../../runtime/context/context';
import { activity } from '../../../ports';
import { startChild } from '../../../tasks/children';
import { noteUse } from '../../../tasks/sharing';
import { noteStarted } from '../../../tasks/started-once';
import { ChildWatcher } from './watcher';

function watch({ process: child }: { process: ChildProcess }): void {
  const task = startChild(probe, 'process', child);
  if (!task) return;
  // The channel is published by the constructor, before the command is known. Arguments are never recorded.
  probe.tap(child, 'spawn', (_, [options]) => {
    const { file, signal } = options as { file?: unknown; signal?: unknown };
    task.target = basename(String(file));
    task.signal = signal ? 'passed' : 'unknown';
    noteStarted(task);
  });
  const watcher = (task.watcher = new ChildWatcher(task, child, probe));
  const exited = probe.guard(() => watcher.exited());
  const used = (): void => {
    noteUse(task);
    // What a child does with its input cannot be seen.
    if (task.isOpen) activity?.childWritten(task);
  };
  const spawned = probe.guard(() => {
    probe.tap(child, 'send', used);
    for (const pipe of child.stdio ?? []) if (pipe) probe.tap(pipe, 'write', used);
    watcher.onCancel();
  });
  // A child that could not be started has `close` but no `exit`, and one whose `spawn` threw has neither.
  child.once('exit', exited).once('close', exited).once('spawn', spawned);
}

/** A whole group is ended through `process.kill`, which a request calls on a child of its own. */
function killing(_: unknown, [pid, signal]: unknown[]): void {
  for (const { watcher } of storage.getStore()?.request?.tasks ?? [])
    if (watcher instanceof ChildWatcher && watcher.pid === Math.abs(Number(pid))) watcher.killed(signal);
}

export const probe: Probe = defineProbe({
  name: 'process',
  aliases: ['child_process'],
  seesCalls: true,
  install() {
    probe.subscribe('child_process', probe.whileOn(watch));
    probe.wrap(process, 'kill', killing);
  },
});
