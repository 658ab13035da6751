import type { Breaker } from '../../../base/diagnostics/breaker';
import { onEmitterClass } from '../../../runtime/patching/emitters';
import { option } from '../../tasks/call-context';
import { patchDelegated } from '../../tasks/delegated';
import { newTask } from '../../tasks/open';

/** Known by their classes' names, which also finds an ES module or a bundled copy. */
export function install(breaker: Breaker): void {
  for (const name of ['Piscina', 'Tinypool'] as const) {
    const patchPool = breaker.guard((prototype: object) =>
      patchDelegated(prototype, 'run', breaker, (context, [, options]) => {
        const task = newTask(context, 'worker', name.toLowerCase());
        task.hint = 'pooled';
        task.signal = option(options, 'signal') ? 'passed' : 'none';
        return task;
      }),
    );
    onEmitterClass(name, patchPool);
  }
}
