import type { Fuse } from '../../diagnostics/fuse';
import { follow } from '../../patching/follow';
import { onLibrary } from '../../patching/libraries';
import { patch } from '../../patching/patch';
import { GenericPools } from '../../tasks/pools';

interface Pending {
  promise: PromiseLike<unknown>;
}

/** The pool of Knex, and so of Objection and MikroORM, and of mssql. */
export function install(fuse: Fuse): void {
  const pools = new GenericPools(fuse, 'tarn');
  onLibrary(
    'tarn/dist/Pool.js',
    fuse.guard(({ Pool: { prototype } }: { Pool: { prototype: object } }) => {
      patch(
        prototype,
        'acquire',
        (acquire) =>
          function (...args) {
            return pools.borrow<Pending>(
              this,
              () => Reflect.apply(acquire, this, args),
              (pending, settled) => Object.assign(pending, { promise: follow(pending.promise, settled) }),
            );
          },
      );
      pools.patchReturns(prototype);
    }),
  );
}
