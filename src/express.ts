import type { IncomingMessage, ServerResponse } from 'node:http';
import { locate } from './agent/locate';
import type { ExecutionScope } from './scope/scope';

declare global {
  // oxlint-disable-next-line typescript/no-namespace -- this is how Express's types are extended
  namespace Express {
    interface Request {
      /** The request's scope. Its signal aborts when the client leaves. */
      readonly scope: ExecutionScope;
    }
  }
}

type Next = (error?: unknown) => void;

const api = locate().api();

/**
 * Adds `req.scope`. It works with or without the preload. Put it first.
 *
 * @example
 * app.use(expressScope());
 * app.get('/chat', async (req, res) => res.json(await req.scope.spawn('llm', complete)));
 */
export function expressScope(): (req: IncomingMessage, res: ServerResponse, next: Next) => void {
  return (req, res, next) => {
    Object.defineProperty(req, 'scope', { get: () => api.scopeOfRequest(req, res), configurable: true });
    api.enterRequest(req, res, next);
  };
}

/**
 * Ends a cancelled request with 499 when its error is only the cancel's own, and passes every other error on. Put it
 * after the routes and before your error handlers.
 *
 * @example
 * app.use(expressCancelHandler());
 */
export function expressCancelHandler(): (
  error: unknown,
  req: IncomingMessage,
  res: ServerResponse,
  next: Next,
) => void {
  return (error, req, res, next) => {
    if (!api.isRequestCancel(req, error)) return next(error);
    api.endCancelled(res);
  };
}
