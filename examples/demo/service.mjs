// A small AI chat service. Its routes do the same work: one leaks when its client leaves, one is fixed, and one is the
// leaky handler again, under stop mode.
import { pbkdf2Sync } from 'node:crypto';
import { Readable } from 'node:stream';
import Fastify from 'fastify';
import { keep } from 'postcancel';
import { fastifyScope } from 'postcancel/fastify';

const { UPSTREAM } = process.env;
const post = (body, signal) => ({ method: 'POST', body: JSON.stringify(body), signal });

async function searchVectors(question, signal) {
  const { passages } = await (await fetch(`${UPSTREAM}/vectors/search`, post({ question }, signal))).json();
  pbkdf2Sync(question, 'stands in for reranking', 30_000, 32, 'sha256');
  return passages;
}

async function callTool(signal) {
  return (await fetch(`${UPSTREAM}/tools/weather`, post({ city: 'Lisbon' }, signal))).json();
}

async function streamAnswer(content, res, signal) {
  const request = {
    model: 'gpt-4.1',
    stream: true,
    stream_options: { include_usage: true },
    messages: [{ role: 'user', content }],
  };
  const reply = await fetch(`${UPSTREAM}/v1/chat/completions`, post(request, signal));
  for await (const chunk of Readable.fromWeb(reply.body)) res.write(chunk);
}

async function writeTitle(content, signal) {
  const request = { model: 'house-titler', stream: true, messages: [{ role: 'user', content }] };
  return (await fetch(`${UPSTREAM}/v1/chat/completions`, post(request, signal))).text();
}

const saveChat = async (question) => (await fetch(`${UPSTREAM}/chats`, post({ question }))).json();

const app = Fastify();
await app.register(fastifyScope);

async function leaky({ body: { question } }, { raw: res }) {
  const passages = await searchVectors(question);
  await Promise.all([streamAnswer(`${passages}\n${question}`, res), callTool()]);
  await writeTitle(question);
  await saveChat(question);
  res.end();
}

app.post('/chat/leaky', leaky);
app.post('/chat/stopped', leaky);

app.post('/chat/fixed', async ({ body: { question }, scope }, { raw: res }) => {
  try {
    const passages = await scope.spawn('search', (signal) => searchVectors(question, signal));
    await Promise.all([
      scope.spawn('answer', (signal) => streamAnswer(`${passages}\n${question}`, res, signal)),
      scope.spawn('tool', (signal) => callTool(signal)),
    ]);
    await scope.spawn('title', (signal) => writeTitle(question, signal));
  } finally {
    await keep('save-chat', () => saveChat(question));
    res.end();
  }
});

process.send(await app.listen({ port: 0, host: '127.0.0.1' }));
process.on('disconnect', () => process.exit());
