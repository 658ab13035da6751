// A service whose leaks no request owns. With FIXED set, each route is its correct twin.
const { spawn } = require('node:child_process');
const { pbkdf2Sync, randomBytes } = require('node:crypto');
const { appendFile, rename, writeFile } = require('node:fs/promises');
const { setImmediate: turn, setTimeout: sleep } = require('node:timers/promises');
const { isMainThread, parentPort, Worker } = require('node:worker_threads');

const { FIXED, NOISY, PORT, SAVED, UPSTREAM } = process.env;
const call = (path, init) => fetch(UPSTREAM + path, init).then((reply) => reply.text());
const ask = (signal) =>
  call('/v1/chat/completions', {
    method: 'POST',
    body: JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] }),
    signal,
  });

/** Computes for a while after "start", unless it is told anything else. */
function computer() {
  let until = 0;
  return async (message) => {
    until = message === 'start' ? Date.now() + 1200 : 0;
    for (; Date.now() < until; await turn()) pbkdf2Sync('page', 'salt', 500, 32, 'sha256');
  };
}

function serve() {
  const jobs = [];
  (async () => {
    for (;;) await (jobs.shift() ?? (() => sleep(20)))().catch(() => {});
  })();
  if (NOISY) {
    setInterval(() => call('/slow?ms=20'), 200);
    setTimeout(() => call('/slow?ms=600', { method: 'POST' }), 1500);
  }
  const child = process.env.CHILD && spawn(process.execPath, [__filename, 'child'], { stdio: [0, 1, 2, 'ipc'] });
  const thread = process.env.THREAD && new Worker(__filename);
  const inLoop = computer();
  const computes = (tell) => (res, fix) => {
    tell('start');
    fix.onabort = () => tell('stop');
    res.on('close', () => res.end());
  };
  let [free, cached] = [1, undefined];

  const routes = {
    '/loop'(res, fix) {
      jobs.push(() => call(`/slow?ms=${NOISY ? 2500 : 1000}`, { signal: fix }));
      res.on('close', () => res.end());
    },
    '/main': computes((message) => jobs.push(async () => void inLoop(message))),
    '/child': computes((message) => child.send(message)),
    '/thread': computes((message) => thread.postMessage(message)), // oxlint-disable-line unicorn/require-post-message-target-origin
    async '/slot'(res, _fix, left) {
      for (let waits = 0; free === 0; await sleep(20)) if (++waits > 100) return res.writeHead(429).end();
      free--;
      res.on(FIXED ? 'close' : 'finish', () => free++);
      res.end(await call('/slow?ms=600', { signal: left }));
    },
    async '/cache'(res, _fix, left) {
      if (cached) return res.end(cached);
      let text = '';
      for (let word = 0; word < 30 && !left.aborted; word++, await sleep(20)) text += `word${word} `;
      if (!FIXED || !left.aborted) cached = text;
      res.end(text);
    },
    async '/saves'(res) {
      const answer = await (FIXED ? ask().catch(() => '') : ask());
      await appendFile(SAVED, 'turn\n');
      res.end(answer);
    },
    async '/renames'(res) {
      const answer = await (FIXED ? ask().catch(() => '') : ask());
      const id = [...randomBytes(12)].map((byte) => String.fromCodePoint(97 + (byte % 26))).join('');
      await writeFile(`${SAVED}.${id}.tmp`, 'turn');
      await rename(`${SAVED}.${id}.tmp`, SAVED);
      await require('postcancel').keep('save', () => call(`/chats/${id}`, { method: 'PUT' }));
      res.end(answer);
    },
    async '/remembers'(res) {
      res.end(FIXED ? await ask() : await (cached ??= ask()));
    },
  };

  const server = require('node:http').createServer(async (req, res) => {
    const left = new AbortController();
    res.on('close', () => left.abort());
    if (process.env.SESSION && req.headers.session !== process.env.SESSION) return res.writeHead(401).end();
    try {
      await routes[req.url](res, FIXED ? left.signal : new AbortController().signal, left.signal);
    } catch {
      res.writeHead(500).end();
    }
  });
  const listen = () => server.listen(PORT, '127.0.0.1');
  if (child || thread) (child || thread).once('message', listen);
  else listen();
}

if (!isMainThread)
  parentPort.on('message', computer()).postMessage('ready'); // oxlint-disable-line unicorn/require-post-message-target-origin
else if (process.argv[2] === 'child') process.on('message', computer()).send('ready');
else serve();
