// The service in the middle. It forgets to pass the cancel on.
import { createServer } from 'node:http';
import { relay } from './relay.mjs';

createServer((req, res) => {
  const answer = fetch(`${process.env.NEXT}/generate`, { method: 'POST', body: '{}' });
  return relay(answer, res);
}).listen(Number(process.env.PORT), '127.0.0.1');
