// What the service calls, and the sink for the other agents' reports.
const { createServer } = require('node:http');
const { WebSocketServer } = require('./peers/node_modules/ws');

const event = {
  id: 'chatcmpl-0123456789abcdefghij',
  object: 'chat.completion.chunk',
  created: 1_800_000_000,
  model: 'gpt-4.1-2025-04-14',
  choices: [{ index: 0, delta: { content: ' word' }, finish_reason: null }],
};
const EVENT = `data: ${JSON.stringify(event)}\n\n`;
const BURSTS = 30;
const EVENTS_A_BURST = 10;

function stream(res, burstsLeft) {
  for (let sent = 0; sent < EVENTS_A_BURST; sent++) res.write(EVENT);
  if (burstsLeft > 1) setTimeout(stream, 2, res, burstsLeft - 1);
  else res.end();
}

const ANSWERS = {
  events: (res) => res.end(EVENT.repeat(50e6 / EVENT.length)),
  broken: (res) => res.end('data: {x}\n\n'.repeat(5e6 / 11)),
  endless: (res) => res.write(EVENT),
};

const server = createServer({ keepAliveTimeout: 60_000 }, (req, res) => {
  req.resume().on('end', () => {
    const answer = ANSWERS[req.url.split('/')[1]];
    if (answer) answer(res.writeHead(200, { 'content-type': 'text/event-stream' }));
    else if (req.url === '/v1/chat/completions')
      stream(res.writeHead(200, { 'content-type': 'text/event-stream' }), Number(req.headers.bursts ?? BURSTS));
    else if (req.url === '/slow') setTimeout(() => res.end('{}'), 100);
    else if (!req.url.startsWith('/never')) res.end('{}');
  });
});
// For the outbound WebSockets.
new WebSocketServer({ server }).on('connection', (socket) =>
  socket.on('message', (data) => setTimeout(() => socket.send(data), 100)),
);
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
