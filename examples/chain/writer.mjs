// The service that calls the model. It would stop, if it were told.
import { createServer } from 'node:http';
import { currentScope } from 'postcancel';
import { relay } from './relay.mjs';

const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [{ role: 'user', content: 'A story.' }] });

createServer((req, res) =>
  relay(fetch(`${process.env.NEXT}/v1/chat/completions`, { method: 'POST', body, signal: currentScope().signal }), res),
).listen(Number(process.env.PORT), '127.0.0.1');
