import { EventEmitter } from 'node:events';
import { Stream } from 'node:stream';
import { patch } from './patch';

let isReserved = false;
let onMade: ((emitter: object) => void) | undefined;
/** Classes that are not exported, or not by a module that can be hooked. Each is known from the host's first instance. */
const known = new Map<string, { found: Set<object>; tell: Teller[] }>();
type Teller = (prototype: object) => void;

/** Reading a class's name is slow, and every `fetch` makes an emitter. */
let lastClass: unknown;

function made(emitter: object): void {
  onMade?.(emitter);
  if (emitter.constructor === lastClass) return;
  lastClass = emitter.constructor;
  const sought = known.get(emitter.constructor?.name);
  const prototype = sought && (Object.getPrototypeOf(emitter) as object);
  if (!prototype || sought.found.has(prototype)) return;
  sought.found.add(prototype);
  for (const tell of sought.tell) tell(prototype);
}

/** Every emitter passes `init`. Streams are most of them, and are left out. */
export function reserveEmitters(classNames: string[] = []): void {
  for (const name of classNames) if (!known.has(name)) known.set(name, { found: new Set(), tell: [] });
  lastClass = undefined;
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
export function onEmitterClass(name: string, callback: Teller): void {
  reserveEmitters([name]);
  const { found, tell } = known.get(name)!;
  tell.push(callback);
  for (const prototype of found) callback(prototype);
}
