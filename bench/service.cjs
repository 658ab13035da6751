// The service that is measured. The benchmark asks it for its own figures over IPC.
const { EventEmitter, once } = require('node:events');
const { connect } = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const app = require('fastify')();

const { UPSTREAM } = process.env;
let sampled = [];
let collected = 0;
let served = 0;

async function typical(path) {
  for (let step = 0; step < 10; step++) await step;
  const guard = setTimeout(() => {}, 5000);
  const text = await (await fetch(UPSTREAM + path)).text();
  clearTimeout(guard);
  served++;
  return text;
}

/** The client disconnects when it sees this. */
const beckon = (reply) => reply.hijack().raw.write('.');

for (const path of ['/hello', '/now']) app.get(path, () => ({ served: served++ }));
app.get('/typical', async ({ url }, reply) => {
  if (!url.endsWith('left')) return typical('/now');
  beckon(reply);
  return reply.raw.end(await typical('/slow'));
});

app.get('/llm', async ({ url }, reply) => {
  const { raw: res } = reply.hijack();
  if (url.endsWith('left')) await new Promise((resolve) => res.on('close', resolve).write('.'));
  const body = JSON.stringify({
    model: 'gpt-4.1',
    stream: true,
    messages: [{ role: 'user', content: 'word '.repeat(400) }],
  });
  const decoder = new TextDecoder();
  let rest = '';
  for await (const bytes of (await fetch(`${UPSTREAM}/v1/chat/completions`, { method: 'POST', body })).body) {
    const events = (rest + decoder.decode(bytes, { stream: true })).split('\n\n');
    rest = events.pop();
    for (const event of events) res.write(JSON.parse(event.slice(6)).choices[0].delta.content);
  }
  served++;
  res.end();
});

let history;
app.get('/history', async ({ url }, reply) => {
  history ??= JSON.stringify({
    model: 'gpt-4.1',
    messages: Array.from({ length: 250 }, () => ({ role: 'user', content: 'Some words, and more. '.repeat(180) })),
  });
  if (url.endsWith('left')) await new Promise((resolve) => reply.hijack().raw.on('close', resolve).write('.'));
  return (await fetch(`${UPSTREAM}/v1/chat/completions`, { method: 'POST', body: history })).text();
});

app.get('/long-answer/left', async (_, reply) => {
  const call = { method: 'POST', headers: { bursts: '500' }, body: '{"model":"gpt-4.1","messages":[]}' };
  let unread = 1e6;
  for await (const { length } of (await fetch(`${UPSTREAM}/v1/chat/completions`, call)).body)
    if (unread > 0 && (unread -= length) <= 0) beckon(reply);
});

const askFor = (answer) =>
  fetch(`${UPSTREAM}/${answer}/v1/chat/completions`, {
    method: 'POST',
    body: '{"model":"gpt-4.1","stream":true,"messages":[]}',
  });

app.get('/huge/:answer', async ({ url, params }, reply) => {
  if (url.endsWith('left')) await new Promise((resolve) => reply.hijack().raw.on('close', resolve).write('.'));
  let bytes = 0;
  for await (const { length } of (await askFor(params.answer)).body) bytes += length;
  served++;
  return bytes;
});

app.get('/waiting', async (_, reply) => {
  const { raw: res } = reply.hijack();
  try {
    for await (const bytes of (await askFor('endless')).body) res.write(bytes);
  } catch {
    res.end();
  }
});

let writes = 0;
app.get('/stop/left', async (_, reply) => {
  beckon(reply);
  await (await fetch(`${UPSTREAM}/slow`, { method: 'POST' })).text();
  writes++;
  await (
    await fetch(`${UPSTREAM}/v1/chat/completions`, { method: 'POST', body: '{"model":"gpt-4.1","messages":[]}' })
  ).text();
});

const beat = () => {};
app.get('/heartbeat/left', (request, reply) => {
  setInterval(beat, Number(request.query.ms));
  beckon(reply);
});

const bus = new EventEmitter().setMaxListeners(0);
app.get('/listener/left', (_, reply) => {
  bus.on('news', () => {});
  beckon(reply);
});

// Each is sent a request that is never answered.
const sockets = [];
let asked = 0;
app.get('/socket/left', async (_, reply) => {
  const socket = (sockets[asked++ % 128] ??= connect(new URL(UPSTREAM).port, '127.0.0.1'));
  socket.write('GET /never HTTP/1.1\r\nHost: bench\r\n\r\n');
  beckon(reply);
  await new Promise(() => {});
});

app.get('/soak', async ({ raw: req }, reply) => {
  if (served++ % 1000 === 0) sampled.push(new WeakRef(req), new WeakRef(reply.raw));
  clearTimeout(setTimeout(beat, 1000));
  return 'ok';
});
app.get('/soak/left', async ({ raw: req, query }, reply) => {
  if (served++ % 100 === 0) sampled.push(new WeakRef(req), new WeakRef(reply.raw));
  beckon(reply);
  await once(reply.raw, 'close');
  await sleep(Number(query.ms));
  reply.raw.end();
});

const collect = () => sleep(10).then(() => globalThis.gc());
let delays;

const QUESTIONS = {
  writes: () => writes,
  /** Since it was last asked. */
  longestBlock() {
    const ms = (delays?.max ?? 0) / 1e6;
    (delays = require('node:perf_hooks').monitorEventLoopDelay({ resolution: 1 })).enable();
    return ms;
  },
  usage() {
    const { user, system } = process.cpuUsage();
    return { cpuMs: (user + system) / 1000, served, rss: process.memoryUsage.rss() };
  },
  async heap() {
    for (let pass = 0; pass < 3; pass++) await collect();
    // The references to what has gone would themselves make the heap grow.
    const pinned = sampled.filter((ref) => ref.deref());
    collected += sampled.length - pinned.length;
    sampled = pinned;
    await collect();
    return { heap: process.memoryUsage().heapUsed, pinned: sampled.length, sampled: sampled.length + collected };
  },
};

process.on('message', async (question) => process.send(await QUESTIONS[question]()));
process.on('disconnect', () => process.exit());
app.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }).then(() => process.send(app.server.address().port));
module.exports = app;
