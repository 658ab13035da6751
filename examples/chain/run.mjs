// Starts a model and three services, on the ports from PORT on. Their agents are on those from POSTCANCEL_PORT on.
import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';

const [firstPort, firstAgent] = [Number(process.env.PORT ?? 3000), Number(process.env.POSTCANCEL_PORT ?? 19_464)];
const key = randomBytes(24).toString('hex');

function start(file, execArgv, env) {
  const child = fork(new URL(file, import.meta.url), { execArgv, env: { ...process.env, ...env } });
  child.on('exit', (code) => process.exit(code ?? 1));
  process.on('exit', () => child.kill());
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit());
start('../tutorial/model.mjs', [], { MODEL_PORT: firstPort + 3 });
for (const [at, name] of ['gateway', 'api', 'writer'].entries()) {
  const next = `127.0.0.1:${firstPort + at + 1}`;
  start(`${name}.mjs`, ['--require', 'postcancel/register'], {
    PORT: firstPort + at,
    NEXT: `http://${next}`,
    OTEL_SERVICE_NAME: name,
    POSTCANCEL_PORT: firstAgent + at,
    POSTCANCEL_CHAIN_KEY: key,
    POSTCANCEL_FOLLOW: name === 'writer' ? '' : next,
  });
}
console.log(`Disconnect with: curl --max-time 0.5 http://127.0.0.1:${firstPort}/chat`);
console.log(`Then open the page of the API's agent: http://127.0.0.1:${firstAgent + 1}/`);
