// A collector that is down in any way must not hold up the host's exit for more than one deadline.
import http2 from 'node:http2';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { PRELOAD, runNode, writeProgram } from '../support/host.mjs';
import { listen, until } from '../support/processes.mjs';

/** Each export would be waited for this long, so a process that waits for even one outlasts the test. */
const TEN_MINUTES = 600_000;

const COLLECTORS = {
  'accepts and never answers': (protocol) =>
    listen(
      protocol === 'grpc'
        ? http2.createServer().on('stream', (stream) => stream.on('error', () => {}).resume())
        : net.createServer((socket) => socket.on('error', () => {}).resume()),
    ),
  /** A stopped process with a full backlog: the kernel drops further connection attempts without a word. */
  async 'never accepts'() {
    const code =
      "const server = require('net').createServer().listen({ port: 0, host: '127.0.0.1', backlog: 1 }, () => { require('fs').writeSync(1, server.address().port + '\\n'); process.kill(process.pid, 'SIGSTOP'); })";
    const { output } = runNode(['-e', code]);
    const port = Number(await until(() => output.stdout));
    const fillers = Array.from({ length: 4 }, () => net.connect(port, '127.0.0.1').on('error', () => {}));
    onTestFinished(() => fillers.forEach((socket) => socket.destroy()));
    return port;
  },
};

function script({ require, sleep }) {
  const { runScope } = require('postcancel');
  process.on('beforeExit', () => console.log('beforeExit'));
  for (let span = 0; span < 1000; span++) runScope('script', () => {});
  // So that exports are under way before the exit begins.
  return sleep(300);
}

test.for(
  Object.keys(COLLECTORS).flatMap((collector) => ['grpc', 'http/protobuf', 'zipkin'].map((one) => [collector, one])),
)('a collector that %s does not hold the exit, over %s', async ([collector, protocol]) => {
  const url = `http://127.0.0.1:${await COLLECTORS[collector](protocol)}`;
  const env = {
    ...(protocol === 'zipkin'
      ? { OTEL_TRACES_EXPORTER: protocol, OTEL_EXPORTER_ZIPKIN_ENDPOINT: url }
      : { OTEL_EXPORTER_OTLP_PROTOCOL: protocol, OTEL_EXPORTER_OTLP_ENDPOINT: url }),
    OTEL_EXPORTER_OTLP_TIMEOUT: TEN_MINUTES,
    OTEL_BSP_EXPORT_TIMEOUT: TEN_MINUTES,
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
  };
  // Without the preload there is no timers probe, which the exporters must not depend on.
  const args = collector === 'never accepts' ? PRELOAD : [];
  const { child, done } = runNode([...args, writeProgram(script)], { env });
  await until(() => child.exitCode !== null);
  expect(await done).toMatchObject({ code: 0, stdout: 'beforeExit\n' });
});
