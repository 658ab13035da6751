// The edge. It passes its client's cancel on.
import { createServer } from 'node:http';
import { currentScope } from 'postcancel';
import { relay } from './relay.mjs';

createServer((req, res) =>
  relay(fetch(`${process.env.NEXT}/answers`, { method: 'POST', body: '{}', signal: currentScope().signal }), res),
).listen(Number(process.env.PORT), '127.0.0.1');
