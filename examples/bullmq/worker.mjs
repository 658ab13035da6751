// POSTCANCEL_PORT=19465 node --require postcancel/register worker.mjs
import { setTimeout as sleep } from 'node:timers/promises';
import { UnrecoverableError, Worker } from 'bullmq';
import Redis from 'ioredis';
import { isCancel } from 'postcancel';
import { createRelay } from 'postcancel/redis';

const connection = new Redis(process.env.REDIS_URL ?? 'redis://127.0.0.1:6379', { maxRetriesPerRequest: null });
const relay = createRelay(connection);

async function render(frames, signal) {
  console.log('rendering');
  for (let frame = 0; frame < frames; frame++) await sleep(100, undefined, { signal });
  return 'rendered';
}

async function processJob({ data }) {
  try {
    return await relay.join(data.token, 'render', (scope) => render(data.frames, scope.signal));
  } catch (error) {
    // Nobody is waiting for it, so a retry would be waste too.
    throw isCancel(error) ? new UnrecoverableError('the client has gone') : error;
  }
}

new Worker('renders', processJob, { connection }).on('failed', (_, error) => console.log(`stopped: ${error.message}`));
