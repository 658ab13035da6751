// The measured service, with a WebSocket, a route for each further kind of task, and a route that passes every limit of the agent.
const { execFile } = require('node:child_process');
const { pbkdf2 } = require('node:crypto');
const { EventEmitter, once } = require('node:events');
const { connect } = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');
const { cancelById, currentScope, resumable, resume } = require('postcancel');
const { WebSocket, WebSocketServer } = require('./peers/node_modules/ws');
const app = require('./service.cjs');

new WebSocketServer({ server: app.server }).on('connection', (socket) => {
  socket.on('message', async (message) => {
    const guard = setTimeout(() => {}, 1000);
    socket.send(await currentScope().spawn('reply', () => message));
    clearTimeout(guard);
  });
});

const { UPSTREAM } = process.env;
const bus = new EventEmitter().setMaxListeners(0);
const queue = require('fastq').promise(() => sleep(5), 4);

/** Each runs on after its client has left, and then ends. */
const KINDS = {
  async socket() {
    const socket = connect(new URL(UPSTREAM).port, '127.0.0.1');
    socket.write('GET /slow HTTP/1.1\r\nHost: bench\r\n\r\n');
    await once(socket, 'data');
    socket.resetAndDestroy();
  },
  async websocket() {
    const session = new WebSocket(UPSTREAM);
    await once(session, 'open');
    session.send('hello');
    await once(session, 'message');
    session.close();
  },
  async threadpool() {
    await sleep(60);
    await promisify(pbkdf2)('word', 'salt', 100, 32, 'sha256');
  },
  listener() {
    bus.on('news', nothing);
    setTimeout(() => bus.off('news', nothing), 1500).unref();
  },
  queue: () => queue.push(),
};
app.get('/kind/:name/left', async ({ params }, reply) => {
  reply.hijack().raw.write('.');
  await Promise.all([KINDS[params.name](), once(reply.raw, 'close')]);
  reply.raw.end();
});
app.get('/background', () => {
  fetch(`${UPSTREAM}/slow`).then((reply) => reply.text());
  return 'ok';
});

// Of every three runs, one is stopped, one is resumed, and nobody comes back to the third.
let runs = 0;
app.get('/run/left', async (_, reply) => {
  const [id, next] = [`run-${runs}`, ['stop', 'resume'][runs++ % 3]];
  resumable(id, { withinMs: 1000 });
  reply.hijack().raw.write('.');
  await once(reply.raw, 'close');
  const { port } = app.server.address();
  if (next) outside(() => fetch(`http://127.0.0.1:${port}/run/${next}/${id}`).then((answer) => answer.text()));
  await sleep(1500, undefined, { signal: currentScope().signal }).catch(nothing);
  reply.raw.end();
});
app.get('/run/stop/:id', ({ params }) => cancelById(params.id));
app.get('/run/resume/:id', async ({ params }) => sleep(1600, await resume(params.id)));

// Calls that no request owns.
const outside = require('node:async_hooks').AsyncLocalStorage.snapshot();
app.get('/unowned', () => outside(() => fetch(`${UPSTREAM}/now`).then((answer) => answer.text())));

// The handler ends its shell, whose own child runs on.
app.get('/tree/left', async (_, reply) => {
  const shell = execFile('sh', ['-c', 'sleep 0.5 & echo; wait'], nothing);
  await once(shell.stdout, 'data');
  reply.hijack().raw.write('.');
  await once(reply.raw, 'close');
  shell.kill();
  reply.raw.end();
});

// Each loads some 1.4 MB, and is then left waiting for ever.
app.get('/export/:wait/left', async ({ raw: req, params }, reply) => {
  const { raw: res } = reply.hijack();
  req.rows = Array.from({ length: 14_000 }, (_, id) => ({ id, name: `customer number ${id}` }));
  res.write('.');
  await once(res, 'close');
  for (const row of req.rows)
    if (!res.write(JSON.stringify(row))) await (params.wait === 'drain' ? once(res, 'drain') : new Promise(nothing));
});

let floods = 0;
const nothing = () => {};
const released = once(process, 'SIGUSR2');
const untilReleased = () => released;

// Outside Fastify, so that the paths have no template.
const [fastify] = app.server.listeners('request');
app.server.removeAllListeners('request').on('request', (req, res) => {
  if (!req.url.startsWith('/flood')) return fastify(req, res);
  const name = `task ${floods++}`;
  if (floods % 2000 === 1) for (let timer = 0; timer < 1100; timer++) setTimeout(nothing, 5000);
  currentScope().spawn(name, untilReleased);
  return res.write('.');
});
