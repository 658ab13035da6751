// Stands in for OpenAI, so that the tutorial is free. It streams 100 tokens in about two seconds.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

const event = (fields) =>
  `data: ${JSON.stringify({ object: 'chat.completion.chunk', model: 'gpt-4.1', ...fields })}\n\n`;

createServer(async (req, res) => {
  req.resume();
  res.writeHead(200, { 'content-type': 'text/event-stream' });
  for (let token = 0; token < 100 && !res.destroyed; token++) {
    res.write(event({ choices: [{ index: 0, delta: { content: ' word' } }] }));
    await sleep(20);
  }
  res.end(`${event({ choices: [], usage: { prompt_tokens: 8, completion_tokens: 100 } })}data: [DONE]\n\n`);
}).listen(Number(process.env.MODEL_PORT ?? 4000), '127.0.0.1', () => console.log('The model is listening.'));
