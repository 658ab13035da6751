import { EventEmitter } from 'node:events';
import { Stream } from 'node:stream';
import { privateField } from '../../../base/private-field';
import type { Hooks } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { RequestRecord } from '../../../ledger/task';
import { storage, watchedContext } from '../../../runtime/context/context';
import { contextOf } from '../../../runtime/context/context-of';
import { onEachEmitter } from '../../../runtime/patching/emitters';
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

/** The listener's place among the event's listeners, or -1. Thousands may be polled, so the last known place is tried first. */
function placeOf(emitter: EventEmitter, event: Event, listener: unknown, lastPlace: number): number {
  const { destroyed, closed, _ending: ending, _events: events } = emitter as unknown as Record<string, unknown>;
  if (!listener || destroyed === true || closed === true || ending === true) return -1;
  // Not `rawListeners`, which copies them.
  const listed = (events as Record<Event, unknown> | undefined)?.[event];
  if (!Array.isArray(listed)) return listed === listener ? 0 : -1;
  return listed[lastPlace] === listener ? lastPlace : listed.indexOf(listener);
}

function added(emitter: EventEmitter, event: Event, listener: unknown): void {
  const context = watchedContext();
  if (context?.mode !== 'work' || typeof listener !== 'function' || context.request!.state === 'completed') return;
  if (LIFECYCLE.has(event)) return;
  const maker = madeBy.get(emitter);
  if (maker === context.request || maker?.ignored || contextOf.get(emitter)) return;
  // An emitter that nobody else holds goes away with its listeners.
  const [source, heard] = [new WeakRef(emitter), new WeakRef(listener)];
  let place = 0;
  hold(context, 'listener', emitter.constructor?.name || 'EventEmitter', (task) => {
    const alive = source.deref();
    // Libraries that start processes clean up after all of them with one listener.
    if (!alive || (alive === process && task.isLate && task.origin?.inLibrary !== false)) return false;
    place = placeOf(alive, event, heard.deref(), place);
    return place >= 0;
  });
}

function made(emitter: object): void {
  const request = storage.getStore()?.request;
  if (request) madeBy.set(emitter, request);
}

const addListener: Hooks = {
  // Knex, for one, makes emitters without their constructor.
  before: (emitter) => void (emitter?._events || made(emitter)),
  after: (emitter, args) => added(emitter, args[0], args[1]),
};

export const probe: Probe = defineProbe({
  name: 'listeners',
  aliases: ['listener'],
  reserves: ['emitters'],
  install() {
    const { prototype } = EventEmitter;
    const isAlias = prototype.on === prototype.addListener;
    onEachEmitter(probe.guard(made));
    // Streams have most of a request's listeners, and are its own.
    for (const method of ['addListener', 'prependListener', ...(isAlias ? [] : ['on'])])
      probe.wrapUnless(Stream, prototype, method, addListener);
    if (isAlias) prototype.on = prototype.addListener;
  },
});
