// A service for `postcancel check`, with routes that leak, routes that stop, and routes that cannot be judged.
const { setTimeout: sleep } = require('node:timers/promises');
const { currentScope } = require('postcancel');

const slow = (ms, signal) => fetch(`${process.env.UPSTREAM}/slow?ms=${ms}`, { signal }).then((reply) => reply.text());

const ROUTES = {
  '/leaky': () => slow(900),
  '/clean': () => slow(9000, currentScope().signal),
  '/quick': () => {},
  '/refuses': (_, res) => res.writeHead(400).write('{"error":\n"model is required"}'),
  '/streams': (_, res) => res.write('first') && slow(600),
  '/upload': (req) => req.toArray().catch(() => slow(900)),
  '/heartbeat': (_, res) => new Promise(() => setInterval(() => res.write('.'), 15_000)),
  '/asleep': () => sleep(120_000),
  '/crashes': (_, res) => new Promise(() => res.on('close', () => process.exit(9))),
  async '/phases'() {
    await slow(500, currentScope().signal);
    await slow(700);
    await slow(9000, currentScope().signal);
  },
  async '/echo'(req) {
    await fetch(`${process.env.UPSTREAM}/echo`, {
      method: 'POST',
      body: JSON.stringify([req.method, req.headers, (await req.toArray()).join('')]),
    });
    await ROUTES['/clean']();
  },
  async '/llm'() {
    const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
    await (await fetch(`${process.env.UPSTREAM}/v1/chat/completions`, { method: 'POST', body })).text();
  },
};

async function handle(req, res) {
  await Promise.resolve(ROUTES[req.url](req, res)).catch(() => {});
  res.end();
}

const tls = process.env.TLS && JSON.parse(process.env.TLS);
const http2 = require('node:http2');
const server = tls
  ? http2.createSecureServer({ ...tls, allowHTTP1: true }, handle)
  : (process.env.HTTP2 ? http2 : require('node:http')).createServer(handle);
if (process.env.WS)
  new (require(process.env.WS).WebSocketServer)({ server }).on('connection', (socket) =>
    socket.on('message', (path) => ROUTES[path]().catch(() => {})),
  );
if (process.env.STUBBORN) {
  process.on('SIGTERM', () => {});
  const helper = require('node:child_process').spawn('sleep', ['600'], { detached: true, stdio: 'ignore' });
  require('node:fs').writeFileSync(process.env.STUBBORN, JSON.stringify([process.pid, helper.pid]));
}
server.listen(process.env.PORT, '127.0.0.1');
