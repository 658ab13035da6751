import type { Breaker } from '../../../base/diagnostics/breaker';
import { follow } from '../../../runtime/patching/follow';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patch } from '../../../runtime/patching/patch';
import { GenericPools } from '../../tasks/pools';

interface Pending {
  promise: PromiseLike<unknown>;
}

/** The pool of Knex, and so of Objection and MikroORM, and of mssql. */
export function install(breaker: Breaker): void {
  const pools = new GenericPools(breaker, 'tarn');
  onLibrary(
    'tarn/dist/Pool.js',
    breaker.guard(({ Pool: { prototype } }: { Pool: { prototype: object } }) => {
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
