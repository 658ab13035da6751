import { AsyncResource } from 'node:async_hooks';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { nextTick } from '../../../../base/natives';
import { soon } from '../../../../runtime/clock';
import { stopMode } from '../../../ports';
import type { Outbound } from '../../../tasks/outbound';

type Request = ClientRequest & { res?: IncomingMessage | null; onSocket(socket: undefined, error: Error): void };

const ignore = (): void => {};

/** Its `error` comes before its `aborted`, of which axios and got would make an error with no cause. */
function failResponse(res: IncomingMessage, error: Error): void {
  const isHeard = res.listenerCount('error') > 0;
  try {
    if (isHeard) res.emit('error', error);
  } finally {
    res.destroy(isHeard ? undefined : error);
  }
}

export function abortRequest(req: ClientRequest, error: Error): void {
  const { res } = req as Request;
  req.on('error', ignore).destroy(error);
  // After the request's own `error`, and before a body with no stated length can end.
  if (res) nextTick(failResponse, res, error);
}

/** Gives the request no socket until its body has been written, since that may be what shows it to be an LLM call. */
export function sendUnlessRefused(req: ClientRequest, call: Outbound, send: () => void): void {
  const resume = AsyncResource.bind((step: () => unknown) => step());
  function fail(error: Error): void {
    abortRequest(req, error);
    (req as Request).onSocket(undefined, error);
  }
  call.isHeldBack = true;
  // It is no work unless it is sent.
  if (!call.task.isKept) call.task.mode = 'unproven';
  soon(() => {
    call.isHeldBack = false;
    if (resume(() => stopMode?.refuses(call.task, fail))) return;
    call.task.prove();
    resume(send);
  });
}
