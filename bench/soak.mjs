// Long and hostile runs. Each states what must hold, and the benchmark fails if it does not.
import assert from 'node:assert';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { AGENT, drive, freePort, heading, launch, path, row } from './rig.mjs';

const REQUESTS = 'post_cancel_requests_total';
const mib = (bytes) => (bytes / 2 ** 20).toFixed(1);

const start = ({ node }, { flags = [], ...options } = {}) =>
  launch(node, ['--expose-gc', ...flags, ...AGENT, path('soak-service.cjs')], options);

async function untilNoOrphans(service) {
  await sleep(500);
  for (let polls = 0; polls < 60 && (await service.metric('orphaned_tasks')) > 0; polls++) await sleep(500);
  assert.strictEqual(await service.metric('orphaned_tasks'), 0);
}

function assertFlat(heaps) {
  assert.ok(heaps.at(-1) - heaps[1] < 2 ** 20, `the heap grew: ${heaps.map((heap) => mib(heap))}`);
  return `heap ${mib(heaps[1])} MiB at the second reading, ${mib(heaps.at(-1))} MiB at the end`;
}

async function manyRequests(settings) {
  const service = await start(settings);
  const heaps = [];
  for (let tenth = 0; tenth < 10; tenth++) {
    let left = 100_000 * settings.scale;
    await drive(service.port, 64, () => left-- > 0 && (left % 10 ? '/soak' : '/soak/left?ms=150'));
    await untilNoOrphans(service);
    heaps.push((await service.ask('heap')).heap);
  }
  const { pinned, sampled } = await service.ask('heap');
  const counts = await Promise.all(
    ['completed', 'disconnected', 'cancelled'].map((outcome) => service.metric(REQUESTS, `"${outcome}"`)),
  );
  assert.deepStrictEqual(
    [counts, pinned, await service.metric('post_cancel_agent_errors_total')],
    [[900_000 * settings.scale, 100_000 * settings.scale, 0], 0, 0],
  );
  row(
    `${1_000_000 * settings.scale} requests, one in ten abandoned`,
    `${counts.join(' + ')} counted; ${assertFlat(heaps)}; ${pinned} of ${sampled} sampled requests and responses pinned; gauge at 0`,
  );
  await service.stop();
}

async function everyKind(settings) {
  const service = await start(settings, { env: { UPSTREAM: settings.upstream, POSTCANCEL_QUIET_MS: 500 } });
  const kinds = ['socket', 'websocket', 'threadpool', 'listener', 'queue'];
  const paths = [...kinds.map((kind) => `/kind/${kind}/left`), '/background'];
  const heaps = [];
  for (let fifth = 0; fifth < 5; fifth++) {
    // In bursts, because a client that leaves at once puts no limit on what is in flight.
    for (let burst = 0; burst < 8 * settings.scale; burst++) {
      let left = 300;
      await drive(service.port, 16, () => left-- > 0 && paths[left % paths.length]);
      await sleep(150);
    }
    await untilNoOrphans(service);
    await sleep(6000);
    heaps.push((await service.ask('heap')).heap);
  }
  const sent = 12_000 * settings.scale;
  const names = ['post_cancel_work_ms_count', 'post_cancel_held', 'post_cancel_agent_errors_total'];
  assert.deepStrictEqual(await Promise.all(names.map((name) => service.metric(name))), [(sent * 5) / 6, 0, 0]);
  row(
    `${sent} requests that leave a ${kinds.join(', ')} or background call`,
    `every record closed; ${await service.metric('orphaned_tasks_detected_total')} orphans; nothing still held; ${assertFlat(heaps)}`,
  );
  await service.stop();
}

async function runsAndTrees(settings) {
  const service = await start(settings, { env: { UPSTREAM: settings.upstream, POSTCANCEL_QUIET_MS: 500 } });
  const each = { '/run/left': 600, '/unowned': 1000, '/tree/left': 10 };
  const heaps = [];
  for (let fifth = 0; fifth < 5; fifth++) {
    for (let burst = 0; burst < settings.scale; burst++) {
      for (const [target, count] of Object.entries(each)) {
        let left = count;
        await drive(service.port, 4, () => left-- > 0 && target);
      }
      await sleep(1000);
    }
    await untilNoOrphans(service);
    await sleep(6000);
    heaps.push((await service.ask('heap')).heap);
  }
  const [runs, calls, trees] = Object.values(each).map((count) => count * 5 * settings.scale);
  const counts = await Promise.all([
    service.metric('post_cancel_work_ms_count', '/run/left'),
    service.metric('post_cancel_unowned_tasks_total', '"http"'),
    service.metric('orphaned_tasks_detected_total', '"process"'),
    service.metric('post_cancel_agent_errors_total'),
  ]);
  // The calls that stop or resume a run are unowned too.
  assert.deepStrictEqual(counts, [(runs * 2) / 3, calls + (runs * 2) / 3, trees, 0]);
  row(
    `${runs} runs, ${calls} unowned calls and ${trees} process trees`,
    `${counts[0]} runs cancelled; every call and tree counted; ${assertFlat(heaps)}`,
  );
  await service.stop();
}

async function largeHandlers(settings) {
  const service = await start(settings, { flags: ['--max-old-space-size=256'] });
  const sent = 1200 * settings.scale;
  let left = sent;
  await drive(service.port, 8, () => left-- > 0 && `/export/${left % 2 ? 'drain' : 'never'}/left`);
  await sleep(500);
  const { heap } = await service.ask('heap');
  await sleep(12_000);
  const counts = await Promise.all(['held', 'agent_errors_total'].map((name) => service.metric(`post_cancel_${name}`)));
  assert.deepStrictEqual(
    [counts, heap < 64 * 2 ** 20],
    [[Math.min(sent, 10_000), 0], true],
    `${counts}, ${mib(heap)} MiB`,
  );
  row(
    `${sent} handlers that are left waiting with 1.4 MB each, in a heap of 256 MiB`,
    `heap ${mib(heap)} MiB while their records are open; ${counts[0]} reported as held`,
  );
  await service.stop();
}

async function manyMessages(settings) {
  const service = await start(settings);
  const socket = new (createRequire(path('peers/'))('ws'))(`ws://127.0.0.1:${service.port}`);
  await once(socket, 'open');
  const heaps = [];
  for (let tenth = 0; tenth < 10; tenth++) {
    for (let batch = 0; batch < 864 * settings.scale; batch++) {
      let waiting = 100;
      const answered = new Promise((resolve) =>
        socket.removeAllListeners('message').on('message', () => --waiting || resolve()),
      );
      for (let message = 0; message < 100; message++) socket.send('hello');
      await answered;
    }
    heaps.push((await service.ask('heap')).heap);
  }
  assert.strictEqual(await service.metric('post_cancel_dropped_total'), 0);
  row(`${864_000 * settings.scale} messages on one WebSocket`, `${assertFlat(heaps)}; nothing dropped`);
  socket.terminate();
  await service.stop();
}

async function flood(settings, collector, stderr) {
  const endpoint = collector === 'down' ? `http://127.0.0.1:${await freePort()}` : `${settings.upstream}/never`;
  const service = await start(settings, {
    flags: [`--max-old-space-size=${256 * settings.scale}`],
    stderr: 'pipe',
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint },
  });
  if (stderr === 'closed') service.child.stderr.destroy();
  const word = (number) => [...String(number)].map((digit) => 'ghijklmnop'[digit]).join('');
  let sent = 0;
  await drive(service.port, 64, () => sent < 15_000 * settings.scale && `/flood/left/${word(sent++)}`);
  await sleep(500);
  const { heap } = await service.ask('heap');
  service.child.kill('SIGUSR2');
  await untilNoOrphans(service);
  assert.ok((await fetch(`http://127.0.0.1:${service.port}/hello`)).ok);
  const sources = ['requests', 'tasks', 'labels', 'spans', 'log'];
  const drops = await Promise.all(sources.map((source) => service.metric('post_cancel_dropped_total', `"${source}"`)));
  assert.deepStrictEqual(
    [
      await service.metric(REQUESTS, 'disconnected'),
      drops.every(Boolean),
      await service.metric('post_cancel_agent_errors_total'),
    ],
    [sent, true, 0],
    String(drops),
  );
  row(
    `${sent} disconnects on random paths in a heap of ${256 * settings.scale} MiB, collector ${collector}, standard error ${stderr}`,
    `still serving; heap ${mib(heap)} MiB at the peak; dropped ${sources.map((source, index) => `${drops[index]} ${source}`).join(', ')}`,
  );
  await service.stop();
}

async function stopMode(settings) {
  const env = {
    UPSTREAM: settings.upstream,
    POSTCANCEL_QUIET_MS: 1000,
    POSTCANCEL_STOP: '*',
    POSTCANCEL_STOP_KINDS: 'llm,http',
  };
  const service = await start(settings, { env });
  const heaps = [];
  const expected = await (await fetch(`http://127.0.0.1:${service.port}/llm`)).text();
  for (let fifth = 0; fifth < 5; fifth++) {
    let left = 6000 * settings.scale;
    const mixed = drive(
      service.port,
      32,
      () => left-- > 0 && (['/typical?left', '/llm?left', '/stop/left'][left % 6] ?? '/typical'),
    );
    for (let stayed = 0; stayed < 20; stayed++)
      assert.strictEqual(await (await fetch(`http://127.0.0.1:${service.port}/llm`)).text(), expected);
    await mixed;
    await untilNoOrphans(service);
    await sleep(5500);
    heaps.push((await service.ask('heap')).heap);
  }
  const counts = await Promise.all(
    ['stopped', 'stop_switched_off', 'agent_errors'].map((name) => service.metric(`post_cancel_${name}_total`)),
  );
  assert.deepStrictEqual(
    [counts[0] >= 14_000 * settings.scale, ...counts.slice(1), await service.ask('writes')],
    [true, 0, 0, 5000 * settings.scale],
    String(counts),
  );
  row(
    `${30_000 * settings.scale} requests in stop mode, half of them abandoned`,
    `${counts[0]} tasks stopped; every write arrived; ${assertFlat(heaps)}`,
  );
  await service.stop();
}

export async function soak(settings) {
  heading('Soak', 'run', 'result');
  await largeHandlers(settings);
  await manyRequests(settings);
  await everyKind(settings);
  await runsAndTrees(settings);
  await stopMode(settings);
  await manyMessages(settings);
  await flood(settings, 'down', 'closed');
  await flood(settings, 'not answering', 'never read');
}
