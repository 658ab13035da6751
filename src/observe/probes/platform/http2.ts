import { EventEmitter } from 'node:events';
import type { ClientHttp2Session, ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import { stopSettings } from '../../../base/config';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { watchedContext } from '../../../runtime/context/context';
import { onEmitterClass } from '../../../runtime/patching/emitters';
import { intercept, type Method, patch } from '../../../runtime/patching/patch';
import { ownSymbol } from '../../../runtime/patching/symbols';
import { stopMode } from '../../ports';
import { single } from '../../requests/begin';
import { Outbound } from '../../tasks/outbound';
import { callerContext } from '../../tasks/unowned';

/** The fetch probe already counts what undici sends over HTTP/2. */
const isUndicis = (session: object): boolean => ownSymbol(session, 'open streams') !== undefined;

function watchStream(stream: ClientHttp2Stream, call: Outbound, breaker: Breaker): void {
  const end = breaker.guard((ending: 'finished' | 'aborted' | 'failed') => call.end(ending));
  const closedByUs = (): boolean =>
    !stream.closed && stream.session?.destroyed === false && !stream.session.socket?.destroyed;
  const onClosing = breaker.guard(() =>
    end(closedByUs() ? 'aborted' : stream.closed && !stream.rstCode ? 'finished' : 'failed'),
  );
  const { meter } = call;
  intercept(stream, 'push', (_, [chunk]) => (chunk === null ? end('finished') : meter?.received(chunk)));
  intercept(stream, 'close', () => onClosing());
  intercept(stream, 'destroy', () => onClosing());
  if (!call.readsBody) return;
  intercept(stream, 'write', (_, [chunk]) => call.sent(chunk));
  intercept(stream, 'end', (_, [chunk]) => (call.sent(chunk), call.sentAll()));
  if (!meter) return;
  stream.prependOnceListener('response', (headers: IncomingHttpHeaders) => {
    meter.responded(Number(headers[':status']), (name) => single(headers[name]));
  });
}

function openCall(headers: OutgoingHttpHeaders, options: { signal?: unknown } | undefined): Outbound | undefined {
  const context = callerContext();
  const { ':method': method, ':path': path, ':authority': authority, host } = headers;
  return (
    context &&
    Outbound.open(context, {
      method: String(method),
      host: String(authority ?? host).replace(/:443$/, ''),
      path: String(path),
      signal: options?.signal ? 'passed' : 'none',
      header: (name) => headers[name]?.toString(),
    })
  );
}

/** A session like this one that waits for ever on a stand-in for a socket, and so sends nothing. */
function idleTwinOf(session: ClientHttp2Session): ClientHttp2Session {
  const socket = Object.assign(new EventEmitter(), { connecting: true, _handle: { isStreamBase: true } });
  const twin = Reflect.construct(session.constructor, [{}, socket]) as ClientHttp2Session;
  for (const name of ['authority', 'protocol']) {
    const key = ownSymbol(session, name);
    if (key) Reflect.set(twin, key, Reflect.get(session, key));
  }
  return twin;
}

const abort = (stream: ClientHttp2Stream, error: Error): void => void stream.on('error', () => {}).destroy(error);

export function install(breaker: Breaker): void {
  const begin = breaker.whileOn(
    (session: ClientHttp2Session, stream: ClientHttp2Stream, options: object | undefined) => {
      const call = callerContext() && !stream.destroyed && !isUndicis(session) && openCall(stream.sentHeaders, options);
      if (!call) return;
      watchStream(stream, call, breaker);
      if (stopSettings.isOn) call.abort = (error) => abort(stream, error);
    },
  );

  /** A stream that will fail unsent, if stop mode refuses the call. */
  const refused = breaker.whileOn((session: ClientHttp2Session, request: Method, args: unknown[]) => {
    const context = watchedContext();
    if (!context || context.mode === 'kept' || !stopMode?.covers(context.request!) || isUndicis(session))
      return undefined;
    const stream = Reflect.apply(request, idleTwinOf(session), [args[0]]) as ClientHttp2Stream;
    const task = openCall(stream.sentHeaders, undefined)?.task;
    if (task && stopMode?.refuses(task, (error) => abort(stream, error))) return stream;
    return void task?.discard();
  });

  const watched = (request: Method): Method<ClientHttp2Session> =>
    function (...args) {
      const standIn = stopSettings.isOn && refused(this, request, args);
      if (standIn) return standIn;
      const stream = Reflect.apply(request, this, args) as ClientHttp2Stream;
      begin(this, stream, args[1]);
      return stream;
    };
  onEmitterClass(
    'ClientHttp2Session',
    breaker.guard((prototype) => patch(prototype as ClientHttp2Session, 'request', watched)),
  );
}
