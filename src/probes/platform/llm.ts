import { config } from '../../config';
import { offTheClock } from '../../context/own-time';
import type { Fuse } from '../../diagnostics/fuse';
import { apiOf } from '../../llm/recognise';
import { metering } from '../../tasks/outbound';

export function install(fuse: Fuse): void {
  let meters: typeof import('../../llm/meter') | undefined;
  const load = (): typeof import('../../llm/meter') => require('../../llm/meter') as typeof import('../../llm/meter');
  metering.begin = fuse.opener((task, path) => {
    const api = apiOf(path);
    if (!api) return undefined;
    task.kind = 'llm';
    return new (meters ??= offTheClock(load)).Meter(task, api, fuse);
  });
  // Read now, so that a mistake in the file shows at start-up and not at the first leak.
  if (config.pricesFile) (require('../../llm/prices') as typeof import('../../llm/prices')).userPrices();
}
