import { now } from '../core/clock';
import { storage } from '../core/context';
import { guard } from '../core/faults';
import { intercept, patchBefore } from '../core/patch';
import { slot } from '../core/slot';
import type { Aftermath } from '../ledger/aftermath';
import { Stack } from '../sites/stack';
import { DrainWatch } from './drain';

// Koa, for one, never writes to a closed response, but does set its headers.
const WRITES = ['write', 'writeHead', 'setHeader', 'respond', 'respondWithFile', 'respondWithFD'];

/** The host has written to, or ended, the response of a cancelled request. */
export const noteWrite: (aftermath: Aftermath, ends: boolean) => void = guard('responses', (aftermath, ends) => {
  if (aftermath.responseEnded) return;
  aftermath.responseEnded = ends;
  const context = storage.getStore();
  if (context?.request === aftermath.request && (context.mode === 'kept' || context.mode === 'housekeeping')) {
    return aftermath.reviewSoon();
  }
  const worthASite = now() > aftermath.graceEndsAt && aftermath.inference.wantsOrigin;
  aftermath.wrote(worthASite ? new Stack() : undefined);
});

const onLateEnd = slot<() => void>();
const watchedPrototypes = new WeakSet<object>();

/** In `res.end(await work())` the method is looked up before the work, so a patch made at the cancel comes too late. */
export function watchEarlyBoundEnds(prototype: object): void {
  if (watchedPrototypes.has(prototype)) return;
  watchedPrototypes.add(prototype);
  patchBefore(prototype, 'end', (response) => onLateEnd.get(response)?.());
}

/** Patches this one response, so healthy ones pay nothing. `isNodesOwnEnd` must not throw. */
export function watchLateWrites(
  aftermath: Aftermath,
  response: NodeJS.EventEmitter,
  isNodesOwnEnd?: () => boolean,
): void {
  if (aftermath.responseEnded) return;
  const drain = new DrainWatch(aftermath);
  const wrote = (): void => {
    drain.lookSoon(response);
    noteWrite(aftermath, false);
  };
  for (const method of WRITES) intercept(response, method, wrote);
  const ended = (): void => {
    if (isNodesOwnEnd?.()) return;
    drain.lookSoon(response);
    noteWrite(aftermath, true);
  };
  intercept(response, 'end', ended);
  onLateEnd.set(response, ended);
  drain.lookSoon(response);
}
