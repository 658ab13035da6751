import { EventEmitter } from 'node:events';
import { type ClientHttp2Session, type ClientHttp2Stream, connect, type IncomingHttpHeaders } from 'node:http2';
import type { Duplex } from 'node:stream';
import { watchedContext } from '../../context/context';
import type { Fuse } from '../../diagnostics/fuse';
import { intercept, patch } from '../../patching/patch';
import { single } from '../../protocols/begin';
import { Outbound } from '../../tasks/outbound';

/** The fetch probe already counts what undici sends over HTTP/2. */
const isUndicis = (session: object): boolean =>
  Object.getOwnPropertySymbols(session).some((symbol) => symbol.description === 'open streams');

function watchStream(stream: ClientHttp2Stream, call: Outbound, fuse: Fuse): void {
  const end = fuse.guard((ending: 'finished' | 'aborted' | 'failed') => call.end(ending));
  const closedByUs = (): boolean =>
    !stream.closed && stream.session?.destroyed === false && !stream.session.socket?.destroyed;
  const onClosing = fuse.guard(() =>
    end(closedByUs() ? 'aborted' : stream.closed && !stream.rstCode ? 'finished' : 'failed'),
  );
  const { meter } = call;
  intercept(stream, 'push', (_, [chunk]) => (chunk === null ? end('finished') : meter?.received(chunk)));
  intercept(stream, 'close', () => onClosing());
  intercept(stream, 'destroy', () => onClosing());
  if (!meter) return;
  for (const method of ['write', 'end']) intercept(stream, method, (_, [chunk]) => meter.sent(chunk));
  stream.prependOnceListener('response', (headers: IncomingHttpHeaders) => {
    meter.responded(Number(headers[':status']), (name) => single(headers[name]));
  });
}

function watchRequest(
  session: ClientHttp2Session,
  stream: ClientHttp2Stream,
  options: { signal?: unknown } | undefined,
  fuse: Fuse,
): void {
  const context = watchedContext();
  if (!context || stream.destroyed || isUndicis(session)) return;
  const { ':method': method, ':path': path, ':authority': authority, host } = stream.sentHeaders;
  const call = Outbound.open(context, {
    method: String(method),
    host: String(authority ?? host).replace(/:443$/, ''),
    path: String(path),
    signal: options?.signal ? 'passed' : 'none',
  });
  if (call) watchStream(stream, call, fuse);
}

/** Node does not export the class, so it is taken from a session that waits for ever on a stand-in for a socket. */
function sessionPrototype(): ClientHttp2Session {
  const socket = Object.assign(new EventEmitter(), { connecting: true, _handle: { isStreamBase: true } });
  const session = connect('http://localhost', { createConnection: () => socket as unknown as Duplex });
  return Object.getPrototypeOf(session) as ClientHttp2Session;
}

export function install(fuse: Fuse): void {
  const begin = fuse.opener(watchRequest);
  patch(
    sessionPrototype(),
    'request',
    (request) =>
      function (...args) {
        const stream = Reflect.apply(request, this, args) as ClientHttp2Stream;
        begin(this, stream, args[1], fuse);
        return stream;
      },
  );
}
