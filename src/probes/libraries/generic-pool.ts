import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { GenericPools } from '../../tasks/pools';

export function install(fuse: Fuse): void {
  const pools = new GenericPools(fuse, 'generic-pool');
  const patchPool = ({ prototype }: { prototype: object }): void => {
    pools.patchAcquire(prototype);
    pools.patchReturns(prototype);
  };
  onLibrary('generic-pool/lib/Pool.js', fuse.guard(patchPool));
  // Sequelize's fork of it.
  onLibrary(
    'sequelize-pool/lib/Pool.js',
    fuse.guard(({ Pool }: { Pool: { prototype: object } }) => patchPool(Pool)),
  );
}
