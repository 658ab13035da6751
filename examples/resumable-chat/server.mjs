// A chat whose answer survives a reload of the page, with a Stop button, on any number of instances.
//
//   npm install ai @ai-sdk/openai redis resumable-stream
//   REDIS_URL=redis://127.0.0.1:6379 node --require postcancel/register server.mjs
//
//   POST /chat/ID        asks, with the question as the body
//   GET  /chat/ID        comes back to the answer
//   POST /chat/ID/stop   stops it
import { createServer } from 'node:http';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createOpenAI } from '@ai-sdk/openai';
import { streamText } from 'ai';
import { cancelById, currentScope, resumable, resume } from 'postcancel';
import { createRelay } from 'postcancel/redis';
import { createClient } from 'redis';
import { createResumableStreamContext } from 'resumable-stream';

const { OPENAI_BASE_URL, PORT = 3000, REDIS_URL, WITHIN_MS = 30_000 } = process.env;
const connect = () => createClient({ url: REDIS_URL }).on('error', console.error).connect();
const [publisher, subscriber] = [await connect(), await connect()];
const streams = createResumableStreamContext({ waitUntil: null, publisher, subscriber });
const model = createOpenAI({ baseURL: OPENAI_BASE_URL }).chat('gpt-4.1');
// Stop rarely reaches the instance that has the run.
createRelay(publisher);

async function ask(id, req) {
  resumable(id, { withinMs: Number(WITHIN_MS) });
  const scope = currentScope();
  scope.onCleanup(async () => console.log('usage', JSON.stringify(await scope.usage())));
  const prompt = await text(req);
  return streams.createNewResumableStream(
    id,
    () => streamText({ model, prompt, abortSignal: scope.signal }).textStream,
  );
}

async function comeBack(id) {
  return (await resume(id)) && streams.resumeExistingStream(id);
}

async function handle(req, res) {
  const [, id, stops] = /^\/chat\/([\w-]{1,100})(\/stop)?$/.exec(req.url) ?? [];
  if (!id || (stops && req.method !== 'POST')) return res.writeHead(404).end();
  // A real service checks here that this user owns the chat.
  if (stops) return res.end(JSON.stringify({ stopped: await cancelById(id) }));
  const answer = await (req.method === 'POST' ? ask(id, req) : comeBack(id));
  if (answer) pipeline(answer, res, () => {});
  else res.writeHead(204).end();
}

createServer((req, res) => handle(req, res).catch(() => res.destroy())).listen(PORT, '127.0.0.1');
