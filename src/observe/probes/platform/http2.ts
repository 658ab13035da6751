import type { ClientHttp2Stream, IncomingHttpHeaders } from 'node:http2';
import type { Hooks } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Task } from '../../../ledger/task';
import { ownSymbol } from '../../../runtime/patching/symbols';
import { ASK_HEADER, chain, type Followed } from '../../chain/ports';
import { gate } from '../../ports';
import { single } from '../../requests/begin';
import { Outbound } from '../../tasks/outbound';
import { StreamProgress, undiciMadeStream } from '../../tasks/stream-progress';
import { callerContext } from '../../tasks/unowned';

/** The fetch probe already counts what undici sends over HTTP/2. */
const isUndicis = (session: object): boolean => ownSymbol(session, 'open streams') !== undefined;

const hostIn = (authority: unknown): string => String(authority).replace(/:443$/, '');

/** The streams that a gate has been shown, which are never sent. */
const standIns = new WeakSet<object>();

function watchStream(stream: ClientHttp2Stream, call: Outbound): void {
  const closedByUs = (): boolean =>
    !stream.closed && stream.session?.destroyed === false && !stream.session.socket?.destroyed;
  const onClosing = (): void =>
    call.end(closedByUs() ? 'aborted' : stream.closed && !stream.rstCode ? 'finished' : 'failed');
  const progress = new StreamProgress(stream, probe);
  const responded = (headers: IncomingHttpHeaders): void =>
    call.responded({
      status: Number(headers[':status']),
      header: (name) => single(headers[name]),
      isStalled: () => progress.isStalled(),
      bytesRead: () => progress.bytesRead(),
    });
  call.runOn('http2', stream);
  probe.tap(stream, 'push', (_, [chunk]) => (chunk === null ? call.end('finished') : call.received(chunk)));
  probe.tap(stream, 'emit', (_, [event, headers, , raw]) => {
    if (call.followed && (event === 'response' || event === 'trailers'))
      for (const form of [headers, raw]) chain!.take(call.followed, form);
    if (event === 'response') responded(headers as IncomingHttpHeaders);
  });
  probe.tap(stream, 'close', onClosing);
  probe.tap(stream, 'destroy', onClosing);
  if (!call.readsBody) return;
  probe.tap(stream, 'write', (_, [chunk]) => call.sent(chunk));
  probe.tap(stream, 'end', (_, [chunk]) => (call.sent(chunk), call.sentAll()));
}

function openCall({ sentHeaders: headers }: ClientHttp2Stream, options?: { signal?: unknown }): Outbound | undefined {
  const context = callerContext();
  const { ':method': method, ':path': path, ':authority': authority, host } = headers;
  return (
    context &&
    Outbound.open(context, {
      method: String(method),
      host: hostIn(authority ?? host),
      path: String(path),
      signal: options?.signal ? 'passed' : 'none',
      header: (name) => headers[name]?.toString(),
    })
  );
}

const openStandIn = (stream: object): Task | undefined => (
  standIns.add(stream),
  openCall(stream as ClientHttp2Stream)?.task
);

/** By the headers that its ask was put into. */
const followedBy = new WeakMap<object, Followed>();

/** The call leaves as its stream is made, so its ask must go in before there is a task. */
function ask(session: Record<symbol, unknown>, args: unknown[]): void {
  const [request, given = {}] = [callerContext()?.request, args[0]];
  if (!request || typeof given !== 'object' || given === null) return;
  const header = (name: string): string | undefined =>
    Array.isArray(given) ? given.find((_, at) => at % 2 === 1 && given[at - 1] === name) : Reflect.get(given, name);
  const authority = header(':authority') ?? header('host') ?? session[ownSymbol(session, 'authority')!];
  const followed = chain!.follow(request, hostIn(authority), header(':path') ?? '/', header(ASK_HEADER));
  if (!followed) return;
  args[0] = Array.isArray(given)
    ? [...given.filter((_, at) => given[at - (at % 2)] !== ASK_HEADER), ASK_HEADER, followed.ask]
    : { ...given, [ASK_HEADER]: followed.ask };
  followedBy.set(args[0] as object, followed);
}

const request: Hooks = {
  before(session, args) {
    if ((!gate && !chain) || isUndicis(session)) return undefined;
    if (chain) ask(session, args);
    return gate && { around: gate.aroundStream(probe.guard(openStandIn)) };
  },
  after(session, [headers, options], stream: ClientHttp2Stream) {
    if (isUndicis(session)) return undiciMadeStream(stream, probe);
    const isWatched = callerContext() && !stream.destroyed && !standIns.has(stream);
    const call = isWatched && openCall(stream, options);
    if (!call) return;
    call.followed = followedBy.get(headers);
    watchStream(stream, call);
  },
};

export const probe: Probe = defineProbe({
  name: 'http2',
  seesCalls: true,
  targets: [{ className: 'ClientHttp2Session', methods: { request } }],
});
