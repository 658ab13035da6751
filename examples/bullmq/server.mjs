// node --require postcancel/register server.mjs
import { createServer } from 'node:http';
import { Queue, QueueEvents } from 'bullmq';
import Redis from 'ioredis';
import { createRelay } from 'postcancel/redis';

const connection = new Redis(process.env.REDIS_URL ?? 'redis://127.0.0.1:6379', { maxRetriesPerRequest: null });
const relay = createRelay(connection);
const queue = new Queue('renders', { connection });
const events = new QueueEvents('renders', { connection });

createServer(async (_, res) => {
  try {
    const job = await queue.add('render', { token: relay.token(), frames: 50 });
    res.end(await job.waitUntilFinished(events));
  } catch {
    res.writeHead(500).end();
  }
}).listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
