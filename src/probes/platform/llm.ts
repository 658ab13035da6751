import { config } from '../../config';
import { offTheClock } from '../../context/own-time';
import type { Fuse } from '../../diagnostics/fuse';
import { apiOf, realtimeProviderAt } from '../../llm/recognise';
import { metering } from '../../tasks/outbound';

export function install(fuse: Fuse): void {
  let meters: typeof import('../../llm/meter') | undefined;
  const load = (): typeof import('../../llm/meter') => require('../../llm/meter') as typeof import('../../llm/meter');
  metering.begin = fuse.opener((task, path, isSignedForBedrock) => {
    const api = apiOf(path, task.target);
    if (!api) return undefined;
    api.isModelHost ||= isSignedForBedrock && api.family === 'bedrock';
    task.kind = 'llm';
    return new (meters ??= offTheClock(load)).Meter(task, api, fuse);
  });
  // Its frames may be compressed or masked, and are never kept. So it is counted, and its tokens are not known.
  metering.session = fuse.opener((host, path) => {
    const provider = realtimeProviderAt(host, path);
    return provider
      ? { provider, model: 'realtime', input: 'unknown', output: 'unknown', costUsd: 0, avoidable: 'yes' }
      : undefined;
  });
  // Read now, so that a mistake in the file shows at start-up and not at the first leak.
  if (config.pricesFile) (require('../../llm/prices') as typeof import('../../llm/prices')).userPrices();
}
