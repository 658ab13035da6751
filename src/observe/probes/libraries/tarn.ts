import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { borrow, givingBack } from '../../tasks/pools';

/** The method answers by a promise that is a field of its result. */
function acquire(pool: object): Plan {
  const { answered } = borrow(pool, 'tarn');
  function returned(pending: { promise: PromiseLike<unknown> }, threw: boolean): void {
    if (threw) answered?.(true, undefined);
    else if (answered) pending.promise = probe.follow(pending.promise, { answered });
  }
  return { context: null, returned };
}

/** The pool of Knex, and so of Objection and MikroORM, and of mssql. */
export const probe: Probe = defineProbe({
  name: 'pools',
  targets: [
    {
      package: 'tarn',
      tested: [3],
      files: ['dist/Pool.js'],
      at: 'Pool.prototype',
      methods: { acquire, 'release destroy': givingBack },
    },
  ],
});
