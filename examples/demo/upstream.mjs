// A mock of what the service calls: an LLM in OpenAI's format, a vector store, a tool and a database.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const WORDS = 'Lisbon is mild and bright today , with a light wind from the sea'.split(' ');
const DELAY_MS = { '/vectors/search': 300, '/tools/weather': 700, '/chats': 80 };

async function streamTokens({ model, stream_options: options }, res) {
  const send = (fields) =>
    res.write(`data: ${JSON.stringify({ object: 'chat.completion.chunk', model, ...fields })}\n\n`);
  const [input, output] = model === 'gpt-4.1' ? [1800, 120] : [20, 8];
  res.writeHead(200, { 'content-type': 'text/event-stream' });
  for (let token = 0; token < output && !res.destroyed; token++) {
    send({ choices: [{ index: 0, delta: { content: ` ${WORDS[token % WORDS.length]}` } }] });
    await sleep(10);
  }
  if (options?.include_usage) send({ choices: [], usage: { prompt_tokens: input, completion_tokens: output } });
  res.end('data: [DONE]\n\n');
}

export async function startUpstream() {
  const server = createServer(async (req, res) => {
    const body = await json(req).catch(() => ({}));
    if (req.url === '/v1/chat/completions') return streamTokens(body, res);
    await sleep(DELAY_MS[req.url]);
    return res.end('{"passages":["Lisbon lies on the Atlantic coast."]}');
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}
