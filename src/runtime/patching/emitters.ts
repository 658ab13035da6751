import { EventEmitter } from 'node:events';
import { Stream } from 'node:stream';
import { patch } from './patch';

let isReserved = false;
let onMade: ((emitter: object) => void) | undefined;
/** Classes that are not exported, or not by a module that can be hooked. Each is known from the host's first instance. */
const CLASSES = ['ClientHttp2Session', 'Piscina', 'Tinypool'] as const;
const known = new Map(CLASSES.map((name) => [name as string, { found: new Set<object>(), tell: [] as Teller[] }]));
type Teller = (prototype: object) => void;

function made(emitter: object): void {
  onMade?.(emitter);
  const sought = known.get(emitter.constructor?.name);
  const prototype = sought && (Object.getPrototypeOf(emitter) as object);
  if (!prototype || sought.found.has(prototype)) return;
  sought.found.add(prototype);
  for (const tell of sought.tell) tell(prototype);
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

/** `callback` must not throw. */
export function onEmitterClass(name: (typeof CLASSES)[number], callback: Teller): void {
  const { found, tell } = known.get(name)!;
  tell.push(callback);
  for (const prototype of found) callback(prototype);
}
