// The time from a client's disconnect to the abort in a worker, across two processes and a real Redis.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { AGENT, freePort, heading, launch, median, path, row } from './rig.mjs';

const HANG_UPS = 200;

export async function relay({ node }) {
  const REDIS_PORT = await freePort();
  const redis = spawn('redis-server', ['--port', REDIS_PORT, '--bind', '127.0.0.1', '--save', ''], {
    cwd: tmpdir(),
    stdio: 'ignore',
  });
  try {
    const [front, worker] = await Promise.all(
      [1, 2].map(() => launch(node, [...AGENT, path('relay-service.cjs')], { env: { REDIS_PORT } })),
    );
    const times = [];
    for (let run = 0; run < HANG_UPS; run++) {
      const socket = connect(front.port, '127.0.0.1');
      socket.write('GET / HTTP/1.1\r\nHost: bench\r\n\r\n');
      const [token] = await once(front.child, 'message');
      await worker.ask(token);
      await sleep(5);
      // One monotonic clock serves all the processes of a machine.
      const leftAt = process.hrtime.bigint();
      socket.destroy();
      times.push(Number(BigInt((await once(worker.child, 'message'))[0]) - leftAt) / 1e6);
    }
    heading(`From the disconnect to the worker's abort, ${HANG_UPS} times`, 'median ms', 'p99 ms', 'most ms');
    row(
      ...[median(times), times.toSorted((a, b) => a - b).at(-HANG_UPS / 100 - 1), Math.max(...times)].map((ms) =>
        ms.toFixed(1),
      ),
    );
    await Promise.all([front.stop(), worker.stop()]);
  } finally {
    redis.kill();
  }
}
