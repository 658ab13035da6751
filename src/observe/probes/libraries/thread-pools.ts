import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { watchedContext } from '../../../runtime/context/context';
import { option } from '../../tasks/call-context';
import { delegate, newTask } from '../../tasks/open';

function run(library: string, options: unknown): Plan | undefined {
  const context = watchedContext();
  if (!context) return undefined;
  const task = newTask(context, 'worker', library);
  task.hint = 'pooled';
  task.signal = option(options, 'signal') ? 'passed' : 'none';
  return delegate(context, task);
}

export const probe: Probe = defineProbe({
  name: 'worker',
  targets: [
    { package: 'piscina', tested: [5], className: 'Piscina', methods: { run: (_, args) => run('piscina', args[1]) } },
    {
      package: 'tinypool',
      tested: [2],
      className: 'Tinypool',
      methods: { run: (_, args) => run('tinypool', args[1]) },
    },
  ],
});
