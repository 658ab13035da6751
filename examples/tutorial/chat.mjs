import Fastify from 'fastify';

const MODEL_URL = `http://127.0.0.1:${process.env.MODEL_PORT ?? 4000}/v1/chat/completions`;
const app = Fastify();

app.get('/chat', async () => {
  const messages = [{ role: 'user', content: 'Tell me a story.' }];
  const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages });
  const response = await fetch(MODEL_URL, { method: 'POST', body });
  return response.text();
});

await app.listen({ port: Number(process.env.PORT ?? 3000), host: '127.0.0.1' });
console.log('The chat service is listening.');
