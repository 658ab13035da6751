import { defineProbe, type Probe } from '../../../kernel/probe';
import { followLeakingRoutes } from '../../sites/async-trace';
import { sampleLeakingRoutes } from '../../sites/sampling';

export const probe: Probe = defineProbe({
  name: 'sites',
  install() {
    sampleLeakingRoutes();
    followLeakingRoutes();
  },
});
