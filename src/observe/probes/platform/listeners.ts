import { EventEmitter } from 'node:events';
import { Stream } from 'node:stream';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import type { RequestRecord } from '../../../ledger/task';
import { storage, watchedContext } from '../../../runtime/context/context';
import { contextOf } from '../../../runtime/context/context-of';
import { onEachEmitter } from '../../../runtime/patching/emitters';
import { type Method, patch } from '../../../runtime/patching/patch';
import { hold } from '../../tasks/holds';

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

type Event = string | symbol;

/** The request in which an emitter was made. One that was made outside any is shared. */
const madeBy = privateField<RequestRecord>();

/** Its place among the event's listeners, or -1. Thousands may be polled, so the last known place is tried first. */
function placeOf(emitter: EventEmitter, event: Event, listener: unknown, lastPlace: number): number {
  const { destroyed, closed, _ending: ending, _events: events } = emitter as unknown as Record<string, unknown>;
  if (!listener || destroyed === true || closed === true || ending === true) return -1;
  // Not `rawListeners`, which copies them.
  const listed = (events as Record<Event, unknown> | undefined)?.[event];
  if (!Array.isArray(listed)) return listed === listener ? 0 : -1;
  return listed[lastPlace] === listener ? lastPlace : listed.indexOf(listener);
}

export function install(breaker: Breaker): void {
  const findPlace = breaker.guard(placeOf);
  const added = breaker.whileOn((emitter: EventEmitter, event: Event, listener: unknown) => {
    const context = watchedContext();
    if (context?.mode !== 'work' || typeof listener !== 'function' || context.request!.state === 'completed') return;
    const maker = madeBy.get(emitter);
    if (maker === context.request || maker?.ignored || contextOf.get(emitter)) return;
    // An emitter that nobody else holds goes away with its listeners.
    const [source, heard] = [new WeakRef(emitter), new WeakRef(listener)];
    let place = 0;
    hold(context, 'listener', emitter.constructor?.name || 'EventEmitter', (task) => {
      const alive = source.deref();
      // Libraries that start processes clean up after all of them with one listener.
      if (!alive || (alive === process && task.isLate && task.origin?.inLibrary !== false)) return false;
      place = findPlace(alive, event, heard.deref(), place) ?? -1;
      return place >= 0;
    });
  });
  const made = breaker.guard((emitter: object) => {
    const request = storage.getStore()?.request;
    if (request) madeBy.set(emitter, request);
  });

  onEachEmitter(made);
  // Streams have most of a request's listeners, and are its own.
  const StreamClass = Stream;

  function addWatched(add: Method, emitter: EventEmitter, event: Event, listener: unknown): unknown {
    // Knex, for one, makes emitters without their constructor.
    if (!(emitter as { _events?: unknown })._events) made(emitter);
    const result: unknown = Reflect.apply(add, emitter, [event, listener]);
    if (!LIFECYCLE.has(event)) added(emitter, event, listener);
    return result;
  }

  const { prototype } = EventEmitter;
  const isAlias = prototype.on === prototype.addListener;
  for (const method of ['addListener', 'prependListener', ...(isAlias ? [] : ['on'])]) {
    // Small, so that V8 still inlines Node's own into a stream's code.
    patch(
      prototype,
      method,
      (add) =>
        function (event: Event, listener: unknown) {
          return this instanceof StreamClass ? add.call(this, event, listener) : addWatched(add, this, event, listener);
        },
    );
  }
  if (isAlias) prototype.on = prototype.addListener;
}
