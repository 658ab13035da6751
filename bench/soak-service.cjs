// The measured service, with a WebSocket, and with a route that passes every limit of the agent.
const { once } = require('node:events');
const { currentScope } = require('postcancel');
const { WebSocketServer } = require('./peers/node_modules/ws');
const app = require('./service.cjs');

new WebSocketServer({ server: app.server }).on('connection', (socket) => {
  socket.on('message', async (message) => {
    const guard = setTimeout(() => {}, 1000);
    socket.send(await currentScope().spawn('reply', () => message));
    clearTimeout(guard);
  });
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
