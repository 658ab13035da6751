import { Agent, ClientRequest, type IncomingMessage, OutgoingMessage, type RequestOptions } from 'node:http';
import { privateField } from '../../../base/private-field';
import type { Hook, Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { SignalUse } from '../../../ledger/types';
import { ASK_HEADER, chain } from '../../chain/ports';
import { gate } from '../../ports';
import { single } from '../../requests/begin';
import { Outbound } from '../../tasks/outbound';
import { watchOutboundSession } from '../../tasks/sessions';
import { callerContext } from '../../tasks/unowned';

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

function begin(req: ClientRequest, signal: SignalUse, options?: RequestOptions): void {
  callOf.set(req, null);
  const context = probe.gate.isOn && !req.destroyed && callerContext();
  if (!context) return;
  const { method, path } = req;
  const header = (name: string): string | undefined => req.getHeader(name)?.toString();
  const call = Outbound.open(context, { method, host: hostOf(req, options), path, signal, header });
  if (!call) return;
  callOf.set(req, call);
  call.runOn('http1', req);
  call.followed = chain?.follow(context.request!, call.task.target, path, header(ASK_HEADER));
  if (call.followed) chain!.askByHttp1(call.followed, req);
  // Not `error` or `response`: Node acts on whether those have listeners.
  req.once('close', probe.guard(onClose.bind(undefined, req)));
  if (req.hasHeader('upgrade'))
    probe.tap(req, 'emit', (_, [event, res]) => event === 'upgrade' && upgraded(req, res as IncomingMessage));
}

function end(req: ClientRequest, ending: 'finished' | 'aborted' | 'failed'): void {
  const call = callOf.get(req);
  if (call) callOf.set(req, null);
  call?.end(ending);
}

function upgraded(req: ClientRequest, res: IncomingMessage): void {
  const call = callOf.get(req);
  if (!call || res.headers.upgrade?.toLowerCase() !== 'websocket') return;
  const { origin, target } = call.task;
  end(req, 'finished');
  watchOutboundSession(res.socket, call.context, target, req.path, origin, probe);
}

function onClose(req: ClientRequest): void {
  const { res } = req as { res?: IncomingMessage & { upgrade?: boolean } };
  end(req, res?.complete || res?.upgrade ? 'finished' : 'failed');
}

function onResponse({ request: req, response: res }: { request: ClientRequest; response: IncomingMessage }): void {
  const call = callOf.get(req);
  if (!call) return;
  const { followed } = call;
  if (followed) chain!.takeFromHttp1(followed, res, 'headers');
  // The parser pushes the body whether or not the host reads it.
  probe.tap(res, 'push', (_, [chunk]) => {
    if (chunk === null && followed) chain!.takeFromHttp1(followed, res, 'trailers');
    if (chunk !== null) call.received(chunk);
    else if (res.readableFlowing) end(req, 'finished');
    else callOf.get(req)?.endUnread();
  });
  call.responded({
    status: res.statusCode ?? 0,
    header: (name) => single(res.headers[name]),
    isStalled: () => !res.readableFlowing && res.readableLength >= res.readableHighWaterMark,
    bytesRead: () => res.socket?.bytesRead,
  });
  probe.tap(res, 'destroy', () => end(req, req.socket?.destroyed ? 'failed' : 'aborted'));
}

function addRequest(_: Agent, args: unknown[]): Plan | undefined {
  const [req, options] = args as [ClientRequest, RequestOptions];
  // This is still the constructor, so only a `signal` option can have added a listener.
  if (req instanceof OutgoingMessage && callOf.get(req) === undefined)
    begin(req, req.listenerCount('close') > 0 ? 'passed' : 'none', options);
  return gate && { around: gate.around(callOf.get(req)?.task) };
}

const sending = (isLast: boolean): Hook => ({
  evenWhenOff: true,
  before(req: ClientRequest, [chunk]) {
    // A request with a proxy agent, or with no agent, is first seen here.
    if (callOf.get(req) === undefined) begin(req, 'unknown');
    callOf.get(req)?.sent(chunk);
    if (isLast) callOf.get(req)?.sentAll();
  },
});

export const probe: Probe = defineProbe({
  name: 'http',
  aliases: ['https'],
  seesCalls: true,
  // On prototypes, so it does not matter when or how the host took hold of `http.request`.
  install() {
    const prototype = nodesOwn(ClientRequest.prototype);
    probe.wrap(Agent.prototype, 'addRequest', addRequest);
    probe.wrap(prototype, 'write', sending(false));
    probe.wrap(prototype, 'end', sending(true));
    probe.wrap(prototype, 'destroy', { before: (req) => end(req, 'aborted'), evenWhenOff: true });
    // Despite its name, this is published when the response's head arrives.
    probe.subscribe('http.client.response.finish', onResponse);
  },
});
