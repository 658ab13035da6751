import { once } from 'node:events';
import http from 'node:http';
import { test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';

test.for([
  [['data: [DONE]\n\n'], 'completed'],
  [['event: message_stop\n', 'data: {"type":"message_stop"}\n\n'], 'completed'],
  [['data: {"type":"response.completed","response":{}}\n\n'], 'completed'],
  [['data: {"text":"data: [DONE]"}\n\n'], 'disconnected'],
  [['event: message_stop\ndata: {}\n\n', 'event: message_start\ndata: {}\n\n'], 'disconnected'],
])('a client that closes just after %j has %s', async ([writes, outcome]) => {
  const host = await serve(
    ({ plain }, parts) => plain((_, res) => parts.forEach((part) => res.write(Buffer.from(part)))),
    { data: writes },
  );
  const [reply] = await once(http.get(host.url, { agent: false }), 'response');
  await once(reply, 'data');
  reply.destroy();
  await host.reaches(REQUESTS, { outcome }, 1);
});
