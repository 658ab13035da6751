import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { printFigures, readMetrics } from './figures.mjs';
import { sendRound } from './traffic.mjs';
import { startUpstream } from './upstream.mjs';

const [flag, extra] = process.argv.slice(2);
if (extra || (flag && flag !== '--keep-running')) {
  console.error('The demo takes one flag: npm run demo -- --keep-running');
  process.exit(2);
}

/** The wanted port if it is free, so that the figures are never those of some other agent. */
async function freePort(wanted) {
  const server = createServer();
  await once(server.listen(wanted, '127.0.0.1'), 'listening').catch(() =>
    once(server.listen(0, '127.0.0.1'), 'listening'),
  );
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

const port = await freePort(Number(process.env.POSTCANCEL_PORT) || 19_464);
const agent = `http://127.0.0.1:${port}`;
const service = fork(new URL('service.mjs', import.meta.url), {
  cwd: new URL('../..', import.meta.url),
  execArgv: ['--require', 'postcancel/register'],
  env: {
    POSTCANCEL_LOG_LEVEL: 'error',
    POSTCANCEL_STOP: '/chat/stopped',
    POSTCANCEL_STOP_KINDS: 'llm,http',
    POSTCANCEL_STOP_READS: '*/vectors/search,*/tools/weather',
    ...process.env,
    POSTCANCEL_PORT: port,
    UPSTREAM: await startUpstream(),
  },
});
service.on('exit', (code) => process.exit(code ?? 1));
const [origin] = await once(service, 'message');

console.log(`The service is at ${origin}, and the agent's page at ${agent}/`);
console.log('Sending clients, some of which disconnect...\n');
const left = await sendRound(origin, 200);
for (let polls = 0; polls < 150 && (await readMetrics(agent))('post_cancel_work_ms_count') < left; polls++)
  await sleep(100);
await printFigures(agent, { authorization: `Bearer ${process.env.POSTCANCEL_TOKEN}` });

if (flag) {
  console.log(`\nTraffic goes on until Ctrl-C. Open ${agent}/`);
  for (;;) await sendRound(origin, 300);
}
console.log('\nTo keep it running and open the page: npm run demo -- --keep-running');
service.disconnect();
