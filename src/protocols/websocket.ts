import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Context } from '../context/context';
import { type Slot, slot } from '../context/slot';
import type { CancelReason } from '../ledger/types';
import { resolveRoute } from '../routes/resolve';
import type { Frames } from '../tasks/frames';
import { beginRequest, single } from './begin';

/** Filled in by the websocket probe. */
export const upgrades: { begin?(req: IncomingMessage, socket: Duplex): Context | undefined } = {};

export function beginSession(req: IncomingMessage | undefined): Context {
  const url = req?.url ?? '/';
  return beginRequest('websocket', 'GET', {
    url,
    describe: (request) => resolveRoute(request, req, url),
    header: (name) => single(req?.headers[name]),
  });
}

/** On an upgraded socket. The client's close frame has its own code, or echoes the service's. */
export const incomingFrames: Slot<Frames> = slot();

export const endOfSession = (socket: unknown): CancelReason =>
  incomingFrames.get(socket)?.closedNormally ? 'closed' : 'client-gone';
