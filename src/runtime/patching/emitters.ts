import { EventEmitter } from 'node:events';
import { Stream } from 'node:stream';
import { patch } from './patch';

let isReserved = false;
let onMade: ((emitter: object) => void) | undefined;
let http2Client: object | undefined;
let onHttp2Client: ((prototype: object) => void) | undefined;

function made(emitter: object): void {
  onMade?.(emitter);
  if (http2Client || emitter.constructor?.name !== 'ClientHttp2Session') return;
  http2Client = Object.getPrototypeOf(emitter) as object;
  onHttp2Client?.(http2Client);
}

/** Every emitter passes `init`. Streams are most of them, and are left out. */
export function reserveEmitters(): void {
  if (isReserved) return;
  isReserved = true;
  const StreamClass = Stream;
  patch(
    EventEmitter as object,
    'init',
    (init) =>
      function () {
        if (!(this instanceof StreamClass)) made(this);
        return Reflect.apply(init, this, arguments);
      },
  );
}

/** `callback` must not throw. */
export function onEachEmitter(callback: (emitter: object) => void): void {
  onMade = callback;
}

/** Node does not export this class, so it is known only from the host's first session. `callback` must not throw. */
export function onHttp2ClientClass(callback: (prototype: object) => void): void {
  onHttp2Client = callback;
  if (http2Client) callback(http2Client);
}
