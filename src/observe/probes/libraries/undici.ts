import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import { applyIn, type Context, storage, watchedContext } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patch } from '../../../runtime/patching/patch';
import { CallContext, option } from '../../tasks/call-context';

const queuedBy = privateField<{ context: Context | undefined }>();

/** A full undici pool dispatches a queued call in the context of the call that has just ended. */
export function install(breaker: Breaker): void {
  const enqueue = breaker.guard((options: object) => {
    const current = storage.getStore();
    const caller = watchedContext();
    const context = caller ? new CallContext(caller, option(options, 'signal'), true) : current;
    // A copy, because a host may pass one options object to many calls at once.
    const own = Object.getPrototypeOf(options) === Object.prototype ? { ...options } : options;
    queuedBy.set(own, { context });
    return own;
  });

  onLibrary(
    'undici/lib/dispatcher/pool.js',
    breaker.guard(({ prototype }: { prototype: object }) => {
      patch(
        prototype,
        'dispatch',
        (dispatch) =>
          function (options, ...rest) {
            const own = typeof options === 'object' && options !== null ? enqueue(options) : undefined;
            return Reflect.apply(dispatch, this, [own ?? options, ...rest]);
          },
      );
    }),
  );
  onLibrary(
    'undici/lib/dispatcher/client.js',
    breaker.guard(({ prototype }: { prototype: object }) => {
      patch(
        prototype,
        'dispatch',
        (dispatch) =>
          function (...args) {
            const queued = queuedBy.get(args[0]);
            return queued ? applyIn(queued.context, dispatch, this, args) : Reflect.apply(dispatch, this, args);
          },
      );
    }),
  );
}
