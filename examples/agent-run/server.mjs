// A long agent run that a disconnect stops, and that the next request resumes.
//   MODEL_URL=... CHECKPOINTS=some/folder node --require postcancel/register server.mjs
//   curl -X POST localhost:3000/runs/42
import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import Fastify from 'fastify';
import { keep, runScope } from 'postcancel';
import { fastifyScope } from 'postcancel/fastify';

const { MODEL_URL, CHECKPOINTS = '.', PORT = 3000 } = process.env;
const STEPS = ['plan', 'research', 'write'];

const fileOf = (id) => join(CHECKPOINTS, `run-${id}.json`);

async function load(id) {
  try {
    return JSON.parse(await readFile(fileOf(id), 'utf8'));
  } catch (error) {
    if (error.code === 'ENOENT') return {};
    throw error;
  }
}

async function save(id, results) {
  await writeFile(`${fileOf(id)}.new`, JSON.stringify(results));
  await rename(`${fileOf(id)}.new`, fileOf(id));
}

async function ask(step, results, signal) {
  const reply = await fetch(`${MODEL_URL}/${step}`, { method: 'POST', body: JSON.stringify(results), signal });
  if (!reply.ok) throw new Error(`The model answered ${reply.status}.`);
  return reply.text();
}

async function run(id) {
  const results = await load(id);
  for (const step of STEPS.filter((name) => !(name in results))) {
    // The step's scope ends when the client leaves, or at its own deadline. After a disconnect, no further step starts.
    results[step] = await runScope(step, ({ signal }) => ask(step, results, signal), { timeoutMs: 60_000 });
    // What has been paid for is saved, even if the client leaves right now.
    await keep('checkpoint', () => save(id, results));
  }
  return results;
}

/** A client that comes straight back must wait for the checkpoint that its last request is still saving. */
const running = new Map();

const app = Fastify();
await app.register(fastifyScope);
app.post('/runs/:id(^\\w+$)', async ({ params: { id } }) => {
  const turn = Promise.allSettled([running.get(id)]).then(() => run(id));
  running.set(id, turn);
  try {
    return await turn;
  } finally {
    if (running.get(id) === turn) running.delete(id);
  }
});
await app.listen({ port: Number(PORT), host: '127.0.0.1' });
