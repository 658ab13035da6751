import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Context } from '../context/context';
import { resolveRoute } from '../routes/resolve';
import { beginRequest, single } from './begin';

/** Filled in by the websocket probe. */
export const upgrades: { begin?(req: IncomingMessage, socket: Duplex): Context | undefined } = {};

export function beginSession(req: IncomingMessage | undefined): Context {
  const url = req?.url ?? '/';
  return beginRequest('websocket', 'GET', {
    describe: (request) => resolveRoute(request, req, url),
    header: (name) => single(req?.headers[name]),
  });
}
