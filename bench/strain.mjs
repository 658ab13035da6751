// What the agent adds when a host gets more than it usually does: huge answers, and thousands of disconnects at once.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { startVariant } from './cpu.mjs';
import { drive, heading, row, spread } from './rig.mjs';

const CLIENTS = 5000;

async function cpuFor({ node, upstream }, variant, target) {
  const service = await startVariant(node, variant, upstream);
  await (await fetch(`http://127.0.0.1:${service.port}/llm`)).text();
  const before = await service.ask('usage');
  const targets = [target];
  await drive(service.port, 1, () => targets.pop());
  while ((await service.ask('usage')).served === before.served) await sleep(100);
  // For what the agent has put off.
  await sleep(1500);
  const { cpuMs } = await service.ask('usage');
  await service.stop();
  return cpuMs - before.cpuMs;
}

async function blockFor({ node, upstream }, variant) {
  const service = await startVariant(node, variant, upstream);
  const sockets = [];
  while (sockets.length < CLIENTS) {
    const batch = Array.from({ length: 100 }, () => connect(service.port, '127.0.0.1'));
    for (const socket of batch) socket.write('GET /waiting HTTP/1.1\r\nHost: bench\r\n\r\n');
    await Promise.all(batch.map((socket) => once(socket, 'data')));
    sockets.push(...batch);
  }
  await sleep(2000);
  await service.ask('longestBlock');
  await sleep(100);
  for (const socket of sockets) socket.destroy();
  await sleep(6000);
  const ms = await service.ask('longestBlock');
  await service.stop();
  return ms;
}

export async function strain(settings) {
  async function cell(measure, ...args) {
    const values = [];
    for (let round = 0; round < settings.rounds; round++) values.push(await measure(settings, ...args));
    return spread(values, 0);
  }
  heading('CPU for one answer, in ms', 'answer', 'bare', 'postcancel');
  for (const [name, answer] of [
    ['50 MB of events', 'events'],
    ['5 MB of lines that are not JSON', 'broken'],
  ])
    for (const [client, ending] of [
      ['stays', ''],
      ['leaves', '?left'],
    ]) {
      const target = `/huge/${answer}${ending}`;
      row(`${name}, client ${client}`, await cell(cpuFor, 'bare', target), await cell(cpuFor, 'postcancel', target));
    }
  heading(`The longest block when ${CLIENTS} clients of LLM streams leave at once, in ms`, 'agent', 'ms');
  for (const variant of ['bare', 'postcancel', 'stop mode']) row(variant, await cell(blockFor, variant));
}
