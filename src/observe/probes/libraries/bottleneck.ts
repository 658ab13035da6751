import type { Breaker } from '../../../base/diagnostics/breaker';
import { applyIn } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patch } from '../../../runtime/patching/patch';
import { QueuedJob } from '../../tasks/queues';

function patchLimiter({ prototype }: { prototype: object }): void {
  for (const method of ['schedule', 'submit']) {
    patch(
      prototype,
      method,
      (enqueue) =>
        function (...args) {
          const jobAt = typeof args[0] === 'function' ? 0 : 1;
          if (typeof args[jobAt] !== 'function') return Reflect.apply(enqueue, this, args);
          const turn = new QueuedJob('bottleneck');
          const last = args.length - 1;
          args[jobAt] = turn.tie(args[jobAt]);
          if (method === 'submit' && last > jobAt && typeof args[last] === 'function')
            args[last] = turn.tie(args[last]);
          // Its own timers start other callers' jobs.
          return applyIn(undefined, enqueue, this, args);
        },
    );
  }
}

export function install(breaker: Breaker): void {
  for (const file of ['lib/Bottleneck.js', 'light.js', 'es5.js'])
    onLibrary(`bottleneck/${file}`, breaker.guard(patchLimiter));
}
