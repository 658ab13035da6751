import { locate } from './agent/locate';
import type { RedisClient } from './scope/relay/connection';
import type { Relay, RelayOptions } from './scope/relay/relay';

export type { RelayToken } from './scope/relay/token';
export type { RedisClient, Relay, RelayOptions };

/**
 * Carries a request's cancel through any queue to the job that it started. Pass your own ioredis or redis client.
 *
 * @example
 * const relay = createRelay(redisClient);
 * await queue.add('render', { token: relay.token() }); // in the request
 * await relay.join(job.data.token, 'render', (scope) => render(scope.signal)); // in the worker
 */
export function createRelay(client: RedisClient, options: RelayOptions = {}): Relay {
  const api = locate().api();
  const relay = new (api.relay().Relay)(client, options);
  // A worker has no server to wake the agent, and must be scraped all the same.
  api.activateAndServe();
  return relay;
}
