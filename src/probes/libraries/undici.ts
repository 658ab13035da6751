import { applyIn, type Context, storage, watchedContext } from '../../context/context';
import { slot } from '../../context/slot';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { patch } from '../../patching/patch';
import { CallContext, option } from '../../tasks/call-context';

const queuedBy = slot<{ context: Context | undefined }>();

/** A full undici pool dispatches a queued call in the context of the call that has just ended. */
export function install(fuse: Fuse): void {
  const enqueue = fuse.guard((options: object) => {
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
    fuse.guard(({ prototype }: { prototype: object }) => {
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
    fuse.guard(({ prototype }: { prototype: object }) => {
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
