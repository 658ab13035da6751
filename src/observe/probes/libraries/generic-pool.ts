import type { Breaker } from '../../../base/diagnostics/breaker';
import { onLibrary } from '../../../runtime/patching/libraries';
import { GenericPools } from '../../tasks/pools';

export function install(breaker: Breaker): void {
  const pools = new GenericPools(breaker, 'generic-pool');
  const patchPool = ({ prototype }: { prototype: object }): void => {
    pools.patchAcquire(prototype);
    pools.patchReturns(prototype);
  };
  onLibrary('generic-pool/lib/Pool.js', breaker.guard(patchPool));
  // Sequelize's fork of it.
  onLibrary(
    'sequelize-pool/lib/Pool.js',
    breaker.guard(({ Pool }: { Pool: { prototype: object } }) => patchPool(Pool)),
  );
}
