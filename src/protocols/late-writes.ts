import { ledger } from '../books/ledger';
import { storage } from '../context/context';
import { contextOf } from '../context/context-of';
import { guard } from '../diagnostics/faults';
import type { Observed } from '../ledger/views';
import { holderOf, intercept, patch } from '../patching/patch';
import { Stack } from '../sites/stack';
import { liveResponseMoved } from '../tasks/sharing';
import { stopping } from '../tasks/stopping';
import { DrainWatch } from './drain';

// Koa, for one, never writes to a closed response, but does set its headers.
const HEAD_METHODS = ['writeHead', 'setHeader', 'respond', 'respondWithFile', 'respondWithFD'];

/** The host has written to, or ended, the response of a cancelled request. */
export const noteWrite: (aftermath: Observed, ends: boolean) => void = guard('responses', (aftermath, ends) => {
  if (aftermath.responseEnded) return;
  if (ends) aftermath.answered();
  const context = storage.getStore();
  if (context?.request === aftermath.request && (context.mode === 'kept' || context.mode === 'housekeeping')) return;
  aftermath.wrote(aftermath.wantsOrigin ? new Stack() : undefined);
});

const lookForDrain = guard('responses', (drain: DrainWatch, response: NodeJS.EventEmitter) => drain.lookSoon(response));
const onLateWrite = new WeakMap<object, (ends: boolean) => void>();
const watchedPrototypes = new WeakSet<object>();

/**
 * On the prototype, which costs a healthy write one look-up. In `res.end(await work())` the method is looked up before
 * the work, so a patch made at the cancel would come too late.
 */
export function watchBodyWrites(prototype: object): void {
  if (watchedPrototypes.has(prototype)) return;
  watchedPrototypes.add(prototype);
  const [writer, ender] = [holderOf(prototype, 'write'), holderOf(prototype, 'end')];
  patch(
    prototype,
    'write',
    () =>
      function (chunk: unknown) {
        onWrite(this, chunk, false);
        return Reflect.apply(writer.write, this, arguments);
      },
  );
  patch(
    prototype,
    'end',
    () =>
      function (chunk: unknown) {
        onWrite(this, chunk, true);
        return Reflect.apply(ender.end, this, arguments);
      },
  );
}

function onWrite(response: object, chunk: unknown, ends: boolean): void {
  const request = contextOf.response(response)?.request;
  if (request) stopping.responseWritten?.(request);
  if (request?.state !== 'open') return onLateWrite.get(response)?.(ends);
  if (!ends) request.exchange!.wrote?.(chunk);
  if (ledger.hasLingering) liveResponseMoved(request);
}

/** Call it at the cancel. `isNodesOwnEnd` must not throw. */
export function watchLateWrites(
  aftermath: Observed,
  response: NodeJS.EventEmitter,
  isNodesOwnEnd?: () => boolean,
): void {
  const drain = new DrainWatch(contextOf.get(response)!.request!, aftermath);
  const wrote = (ends: boolean): void => {
    if (ends && isNodesOwnEnd?.()) return;
    lookForDrain(drain, response);
    noteWrite(aftermath, ends);
  };
  onLateWrite.set(response, wrote);
  // Each method that is put on a response gives it a new shape, which slows Node's own code for every response.
  for (const method of (response as { headersSent?: boolean }).headersSent ? [] : HEAD_METHODS)
    intercept(response, method, () => wrote(false));
  // Middleware such as compression puts its own on the response, and may never pass the call on.
  for (const method of ['write', 'end'])
    if (Object.hasOwn(response, method)) intercept(response, method, () => wrote(method === 'end'));
  lookForDrain(drain, response);
}
