import type { IncomingMessage, ServerResponse } from 'node:http';
import { requestContext } from '../observe/requests/servers';
import { storage } from '../runtime/context/context';
import { contextOf } from '../runtime/context/context-of';
import { isCancel } from './cancels';
import { requestNode } from './place';
import { stopErrors } from './ports';
import { type ExecutionScope, scopeFor } from './scope';

export function scopeOfRequest(req: IncomingMessage, res: ServerResponse): ExecutionScope {
  return scopeFor(requestNode(requestContext(req, res).request!));
}

/** Calls `next` in the request's context. Under the preload it is there already. */
export function enterRequest(req: IncomingMessage, res: ServerResponse, next: () => void): void {
  const context = requestContext(req, res);
  if (storage.getStore()?.request === context.request) next();
  else storage.run(context, next);
}

const isBug = (error: unknown): boolean =>
  [TypeError, ReferenceError, RangeError, SyntaxError].some((type) => error instanceof type);

/** Whether a plugin may leave the error out of the log. After a stop, SDKs throw errors of their own, with no cause. */
export function isRequestCancel(req: IncomingMessage, error: unknown): boolean {
  const request = contextOf.get(req)?.request;
  if (request?.state !== 'cancelled') return false;
  if (stopErrors?.explains(error, request) || isCancel(error, requestNode(request).signal)) return true;
  return stopErrors?.isUnwinding(request) === true && !isBug(error);
}

export function endCancelled(res: ServerResponse): void {
  // Ending a response that has begun would make half an answer look whole.
  if (res.headersSent) res.destroy();
  else res.writeHead(499).end();
}
