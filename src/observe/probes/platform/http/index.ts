import { Agent, ClientRequest, type IncomingMessage, OutgoingMessage, type RequestOptions } from 'node:http';
import { stopSettings } from '../../../../base/config';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { subscribe } from '../../../../base/natives';
import { privateField } from '../../../../base/private-field';
import type { SignalUse } from '../../../../ledger/types';
import { intercept, patch, patchBefore } from '../../../../runtime/patching/patch';
import { stopMode } from '../../../ports';
import { single } from '../../../requests/begin';
import { Outbound } from '../../../tasks/outbound';
import { watchOutboundSession } from '../../../tasks/sessions';
import { callerContext } from '../../../tasks/unowned';
import { abortRequest, sendUnlessRefused } from './stop';

/** Null for a request that has been seen and is not watched. */
const callOf = privateField<Outbound | null>();

function hostOf(req: ClientRequest, options: RequestOptions | undefined): string {
  // A proxy passes on its own client's Host header, so that is only the last resort.
  if (options?.socketPath) return options.socketPath;
  if (!options?.host) return String(req.getHeader('host') ?? req.host);
  const port = Number(options.port);
  return port && port !== (req.protocol === 'https:' ? 443 : 80) ? `${options.host}:${port}` : options.host;
}

/** nock puts a subclass of its own in `http.ClientRequest`. */
function nodesOwn(prototype: ClientRequest): ClientRequest {
  const parent = Object.getPrototypeOf(prototype) as ClientRequest;
  return parent instanceof OutgoingMessage ? nodesOwn(parent) : prototype;
}

/** Patches prototypes, so it does not matter when or how the host took hold of `http.request`. */
export function install(breaker: Breaker): void {
  const begin = breaker.whileOn((req: ClientRequest, signal: SignalUse, options?: RequestOptions) => {
    callOf.set(req, null);
    const context = callerContext();
    if (!context || req.destroyed) return;
    const call = Outbound.open(context, {
      method: req.method,
      host: hostOf(req, options),
      path: req.path,
      signal,
      header: (name) => req.getHeader(name)?.toString(),
    });
    if (!call) return;
    callOf.set(req, call);
    if (stopSettings.isOn) call.abort = (error) => abortRequest(req, error);
    // Not `error` or `response`: Node acts on whether those have listeners.
    req.once('close', () => onClose(req));
    if (req.hasHeader('upgrade'))
      intercept(req, 'emit', (_, [event, res]) => event === 'upgrade' && upgraded(req, res as IncomingMessage));
  });

  const end = breaker.guard((req: ClientRequest, ending: 'finished' | 'aborted' | 'failed') => {
    const call = callOf.get(req);
    if (!call) return;
    callOf.set(req, null);
    call.end(ending);
  });

  const bodyEnded = breaker.guard((req: ClientRequest, res: IncomingMessage) => {
    if (res.readableFlowing) end(req, 'finished');
    else callOf.get(req)?.endUnread();
  });

  const upgraded = breaker.whileOn((req: ClientRequest, res: IncomingMessage) => {
    const call = callOf.get(req);
    if (!call || res.headers.upgrade?.toLowerCase() !== 'websocket') return;
    const { origin, target } = call.task;
    end(req, 'finished');
    watchOutboundSession(res.socket, call.context, target, req.path, origin, breaker);
  });

  function onClose(req: ClientRequest): void {
    const { res } = req as { res?: IncomingMessage & { upgrade?: boolean } };
    end(req, res?.complete || res?.upgrade ? 'finished' : 'failed');
  }

  function onResponse({ request: req, response: res }: { request: ClientRequest; response: IncomingMessage }): void {
    const call = callOf.get(req);
    if (!call) return;
    call.meter?.responded(res.statusCode ?? 0, (name) => single(res.headers[name]));
    // The parser pushes the body whether or not the host reads it.
    intercept(res, 'push', (_, [chunk]) => (chunk === null ? bodyEnded(req, res) : call.meter?.received(chunk)));
    call.responded({
      isStalled: () => !res.readableFlowing && res.readableLength >= res.readableHighWaterMark,
      bytesRead: () => res.socket?.bytesRead,
    });
    intercept(res, 'destroy', () => end(req, req.socket?.destroyed ? 'failed' : 'aborted'));
  }

  const prototype = nodesOwn(ClientRequest.prototype);
  if (stopSettings.isOn) {
    patch(
      Agent.prototype,
      'addRequest',
      (addRequest) =>
        function (...args) {
          const call = callOf.get(args[0]);
          if (!call || !stopMode?.covers(call.task.request)) return Reflect.apply(addRequest, this, args);
          return sendUnlessRefused(args[0], call, () => Reflect.apply(addRequest, this, args));
        },
    );
  }
  patchBefore(Agent.prototype, 'addRequest', (_, args) => {
    const [req, options] = args as [ClientRequest, RequestOptions];
    // This is still the constructor, so only a `signal` option can have added a listener.
    if (req instanceof OutgoingMessage && callOf.get(req) === undefined) {
      begin(req, req.listenerCount('close') > 0 ? 'passed' : 'none', options);
    }
  });
  for (const method of ['write', 'end']) {
    patchBefore(prototype, method, (self, args) => {
      // A request with a proxy agent, or with no agent, is first seen here.
      if (callOf.get(self) === undefined) begin(self, 'unknown');
      const call = callOf.get(self);
      call?.sent(args[0]);
      if (method === 'end') call?.sentAll();
    });
  }
  patchBefore(prototype, 'destroy', (self) => end(self, 'aborted'));
  // Despite its name, this is published when the response's head arrives.
  subscribe('http.client.response.finish', breaker.guard(onResponse) as (message: unknown) => void);
}
