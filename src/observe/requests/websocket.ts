import type { IncomingMessage } from 'node:http';
import { privateField, type PrivateField } from '../../base/private-field';
import type { CancelReason } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { resolveRoute } from '../routes/resolve';
import type { Frames } from '../tasks/frames';
import { beginRequest, single } from './begin';

export function beginSession(req: IncomingMessage | undefined): Context {
  const url = req?.url ?? '/';
  return beginRequest('websocket', 'GET', {
    url,
    describe: (request) => resolveRoute(request, req, url),
    header: (name) => single(req?.headers[name]),
  });
}

/** On an upgraded socket. The client's close frame has its own code, or echoes the service's. */
export const incomingFrames: PrivateField<Frames> = privateField();

export const endOfSession = (socket: unknown): CancelReason =>
  incomingFrames.get(socket)?.closedNormally ? 'closed' : 'client-gone';
