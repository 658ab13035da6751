import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { borrow, givingBack } from '../../tasks/pools';

const pool: Target = {
  files: ['lib/Pool.js'],
  methods: { acquire: (self) => borrow(self, 'generic-pool'), 'release destroy': givingBack },
};

export const probe: Probe = defineProbe({
  name: 'pools',
  targets: [
    { ...pool, package: 'generic-pool', tested: [3], at: 'prototype' },
    // Sequelize's fork of it.
    { ...pool, package: 'sequelize-pool', tested: [7], at: 'Pool.prototype' },
  ],
});
