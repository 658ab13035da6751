import { ledger } from '../books/ledger';
import { storage } from '../context/context';
import { contextOf } from '../context/context-of';
import { slot } from '../context/slot';
import { guard } from '../diagnostics/faults';
import type { Observed } from '../ledger/views';
import { intercept, patchBefore } from '../patching/patch';
import { Stack } from '../sites/stack';
import { liveResponseMoved } from '../tasks/sharing';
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
const onLateWrite = slot<(ends: boolean) => void>();
const watchedPrototypes = new WeakSet<object>();

/**
 * On the prototype, which costs a healthy write one look-up. In `res.end(await work())` the method is looked up before
 * the work, so a patch made at the cancel would come too late.
 */
export function watchBodyWrites(prototype: object): void {
  if (watchedPrototypes.has(prototype)) return;
  watchedPrototypes.add(prototype);
  patchBefore(prototype, 'write', (response, args) => onWrite(response, args[0], false));
  patchBefore(prototype, 'end', (response, args) => onWrite(response, args[0], true));
}

function onWrite(response: object, chunk: unknown, ends: boolean): void {
  const request = contextOf.get(response)?.request;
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
  for (const method of HEAD_METHODS) intercept(response, method, () => wrote(false));
  // Middleware such as compression puts its own on the response, and may never pass the call on.
  for (const method of ['write', 'end'])
    if (Object.hasOwn(response, method)) intercept(response, method, () => wrote(method === 'end'));
  lookForDrain(drain, response);
}
