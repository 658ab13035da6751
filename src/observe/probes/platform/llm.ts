import { config } from '../../../base/config';

/** The HTTP probes meter the calls. The price file is read now, so that a mistake in it shows at start-up. */
export function install(): void {
  if (config.pricesFile) (require('../../llm/prices') as typeof import('../../llm/prices')).userPrices();
}
