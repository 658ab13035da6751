import { config } from '../../../base/config';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { connectChain } from '../../chain/ports';

/** The HTTP probes and servers carry the asks and the reports. */
export const probe: Probe = defineProbe({
  name: 'chain',
  isWanted: () => config.chainKeys.length > 0,
  install: () => connectChain((require('../../chain') as typeof import('../../chain')).startChain()),
});
