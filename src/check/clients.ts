import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type OutgoingHttpHeaders, request } from 'node:http';
import { connect as connectHttp2, constants } from 'node:http2';
import { isIP, type Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import type { Plan } from './options';

/** What a client tells the one who decides when it leaves. */
export interface ClientEvents {
  sent(): void;
  firstByte(): void;
  answered(status: number, body: Readable): void;
  /** The exchange ended without a disconnect. */
  over(why: string, isWhole?: boolean): void;
}

/** Sends the request on a connected socket. Returns the way to leave, short of a TCP reset. */
type Client = (plan: Plan, socket: Socket, headers: OutgoingHttpHeaders, events: ClientEvents) => () => void;

export const isSecure = (url: URL): boolean => /^(https|wss):/.test(url.protocol);
export const addressOf = (url: URL): { host: string; port: number } => ({
  host: url.hostname.replace(/^\[|\]$/g, ''),
  port: Number(url.port) || (isSecure(url) ? 443 : 80),
});

const finishedEarly = (status: unknown): string =>
  `The response (status ${String(status)}) finished before the disconnect. Disconnect sooner, or check the request.`;
const brokeEarly = (error?: Error): string =>
  `The connection ended before the disconnect${error ? `: ${error.message}` : '.'}`;

function sendBody({ body, leave }: Plan, stream: Writable, sent: () => void): void {
  if (leave === 'mid-upload') stream.write(body!.subarray(0, body!.length >> 1));
  else if (!stream.writableEnded) stream.end(body);
  sent();
}

const withLength = (plan: Plan, headers: OutgoingHttpHeaders): OutgoingHttpHeaders =>
  plan.body && !headers['transfer-encoding'] ? { ...headers, 'content-length': plan.body.length } : headers;

const http1: Client = (plan, socket, headers, events) => {
  const { url, method } = plan;
  const options = {
    method,
    path: url.pathname + url.search,
    headers: { host: url.host, connection: 'keep-alive', ...withLength(plan, headers) },
  };
  const req = request({ ...options, createConnection: () => socket }, (res) => {
    events.answered(res.statusCode!, res);
    res.once('data', events.firstByte).on('end', () => events.over(finishedEarly(res.statusCode), true));
    res.on('error', () => events.over(brokeEarly()));
  });
  req.on('error', (error) => events.over(brokeEarly(error)));
  sendBody(plan, req, events.sent);
  return () => socket.destroy();
};

const http2: Client = (plan, socket, headers, events) => {
  const { url, method, body } = plan;
  const { host = url.host, connection: _, ...rest } = withLength(plan, headers);
  const session = connectHttp2(url.origin, { createConnection: () => socket });
  session.on('error', (error) => events.over(`${brokeEarly(error)}. Does the service speak HTTP/2?`));
  const stream = session.request(
    { ':method': method, ':path': url.pathname + url.search, ':authority': host, ...rest },
    { endStream: !body },
  );
  let status: unknown;
  stream.on('response', (answer) => events.answered(Number((status = answer[':status'])), stream));
  stream
    .once('data', events.firstByte)
    .on('error', (error) => events.over(`${brokeEarly(error)}. Does the service speak HTTP/2?`));
  for (const event of ['end', 'close'])
    stream.on(event, () =>
      status && !stream.rstCode ? events.over(finishedEarly(status), true) : events.over(brokeEarly()),
    );
  sendBody(plan, stream, events.sent);
  return () => {
    // Unlike `close()`, this does not first end an unfinished upload as if it were whole.
    stream.destroy(Object.assign(new Error('left'), { name: 'AbortError', code: constants.NGHTTP2_CANCEL }));
    setImmediate(() => session.close());
  };
};

/** One masked text frame, as RFC 6455 has a client send it. */
function textFrame(payload: Buffer): Buffer {
  const length = Buffer.alloc(payload.length < 126 ? 0 : payload.length < 65_536 ? 2 : 8);
  if (length.length === 2) length.writeUInt16BE(payload.length);
  if (length.length === 8) length.writeBigUInt64BE(BigInt(payload.length));
  const lengthCode = length.length === 0 ? payload.length : length.length === 2 ? 126 : 127;
  const mask = randomBytes(4);
  return Buffer.concat([
    Buffer.of(0x81, 0x80 | lengthCode),
    length,
    mask,
    payload.map((byte, index) => byte ^ mask[index % 4]!),
  ]);
}

const websocket: Client = ({ url, body }, socket, headers, events) => {
  const handshake = {
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-version': '13',
    'sec-websocket-key': randomBytes(16).toString('base64'),
  };
  const req = request({
    path: url.pathname + url.search,
    headers: { host: url.host, ...headers, ...handshake },
    createConnection: () => socket,
  });
  req.on('response', (res) => events.over(`The service refused the WebSocket, with status ${res.statusCode}.`));
  req.on('error', (error) => events.over(brokeEarly(error)));
  req.on('upgrade', (_res, _socket, head) => {
    const onFrames = (bytes: Buffer): void =>
      bytes[0] === 0x88 ? events.over('The service closed the WebSocket before the disconnect.') : events.firstByte();
    socket.on('data', onFrames).on('end', () => events.over(brokeEarly()));
    if (body) socket.write(textFrame(body));
    events.sent();
    if (head.length > 0) onFrames(head);
  });
  req.end();
  return () => socket.destroy();
};

const clientFor = (plan: Plan): Client => (plan.websocket ? websocket : plan.http2 ? http2 : http1);

function secure(plan: Plan, socket: Socket): Socket {
  const { host } = addressOf(plan.url);
  return connectTls({
    socket,
    host,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: !plan.insecure,
    ALPNProtocols: [plan.http2 ? 'h2' : 'http/1.1'],
  });
}

function headersOf({ url, headers }: Plan): OutgoingHttpHeaders {
  const credentials =
    url.username && Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64');
  const given = Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
  return {
    'user-agent': 'postcancel',
    accept: '*/*',
    ...(credentials && { authorization: `Basic ${credentials}` }),
    ...given,
  };
}

/** Sends the plan's request once `tcp` has connected. Gives the way to leave. */
export async function send(
  plan: Plan,
  tcp: Socket,
  more: OutgoingHttpHeaders,
  events: ClientEvents,
): Promise<() => void> {
  await once(tcp, 'connect');
  const socket = isSecure(plan.url) ? secure(plan, tcp).on('error', () => {}) : tcp;
  if (socket !== tcp) await once(socket, 'secureConnect');
  return clientFor(plan)(plan, socket, { ...headersOf(plan), ...more }, events);
}
