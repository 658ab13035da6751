import { config } from '../../../base/config';
import { defineProbe, type Probe } from '../../../kernel/probe';

/** The HTTP probes meter the calls. The price file is read now, so that a mistake in it shows at start-up. */
export const probe: Probe = defineProbe({
  name: 'llm',
  install: () => config.pricesFile && (require('../../llm/prices') as typeof import('../../llm/prices')).userPrices(),
});
