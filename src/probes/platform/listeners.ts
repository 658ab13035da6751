import { EventEmitter } from 'node:events';
import { Stream } from 'node:stream';
import { storage, watchedContext } from '../../context/context';
import { contextOf } from '../../context/context-of';
import { slot } from '../../context/slot';
import type { Fuse } from '../../diagnostics/fuse';
import type { RequestRecord } from '../../ledger/request';
import { patch, patchBefore } from '../../patching/patch';
import { hold } from '../../tasks/holds';
import { now } from '../../time/now';

/** Pools and clients listen to these for as long as the emitter lives. */
const LIFECYCLE = new Set<unknown>([
  'error',
  'close',
  'end',
  'finish',
  'drain',
  'connect',
  'ready',
  'timeout',
  'exit',
  'goaway',
  'newListener',
  'removeListener',
]);
const MAX_SEARCHED = 20;
const LISTED_FOR_MS = 5;

type Event = string | symbol;

/** The request in which an emitter was made. One that was made outside any is shared. */
const madeBy = slot<RequestRecord>();
/** Thousands of leaked listeners are polled in one go, so their emitter's list is indexed once for all of them. */
let listed: WeakRef<{ emitter: object; event: Event; at: number; listeners: Set<unknown> }> | undefined;

function isListening(emitter: EventEmitter, event: Event, listener: unknown): boolean {
  const { destroyed, closed, _ending: ending } = emitter as unknown as Record<string, unknown>;
  if (destroyed === true || closed === true || ending === true) return false;
  const { rawListeners, listenerCount } = EventEmitter.prototype;
  if (listenerCount.call(emitter, event) <= MAX_SEARCHED)
    return (rawListeners.call(emitter, event) as unknown[]).includes(listener);
  let index = listed?.deref();
  if (
    index?.emitter !== emitter ||
    index.event !== event ||
    now() - index.at > LISTED_FOR_MS ||
    !index.listeners.has(listener)
  ) {
    index = { emitter, event, at: now(), listeners: new Set(rawListeners.call(emitter, event)) };
    listed = new WeakRef(index);
  }
  return index.listeners.has(listener);
}

export function install(fuse: Fuse): void {
  const stillListening = fuse.guard(isListening);
  const added = fuse.opener((emitter: EventEmitter, event: Event, listener: unknown) => {
    const context = watchedContext();
    if (context?.mode !== 'work' || typeof listener !== 'function' || context.request!.state === 'completed') return;
    const maker = madeBy.get(emitter);
    if (maker === context.request || maker?.ignored || contextOf.get(emitter)) return;
    // An emitter that nobody else holds goes away with its listeners.
    const [source, heard] = [new WeakRef(emitter), new WeakRef(listener)];
    hold(context, 'listener', emitter.constructor?.name || 'EventEmitter', (task) => {
      const alive = source.deref();
      // Libraries that start processes clean up after all of them with one listener.
      if (!alive || (alive === process && task.isLate && task.origin?.inLibrary !== false)) return false;
      return stillListening(alive, event, heard.deref()) === true;
    });
  });
  const made = fuse.guard((emitter: object) => {
    const request = storage.getStore()?.request;
    if (request) madeBy.set(emitter, request);
  });

  // Streams are most of the emitters and listeners of a request, and are its own.
  patchBefore(EventEmitter as object, 'init', (emitter) => void (emitter instanceof Stream || made(emitter)));
  const { prototype } = EventEmitter;
  const isAlias = prototype.on === prototype.addListener;
  for (const method of ['addListener', 'prependListener', ...(isAlias ? [] : ['on'])]) {
    patch(
      prototype,
      method,
      (add) =>
        function (event: Event, listener: unknown) {
          if (this instanceof Stream) return Reflect.apply(add, this, arguments);
          // Knex, for one, makes emitters without their constructor.
          if (!(this as { _events?: unknown })._events) made(this);
          const result: unknown = Reflect.apply(add, this, arguments);
          if (!LIFECYCLE.has(event)) added(this, event, listener);
          return result;
        },
    );
  }
  if (isAlias) prototype.on = prototype.addListener;
}
