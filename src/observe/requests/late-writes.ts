import { guard } from '../../base/diagnostics/faults';
import type { Cancellation } from '../../ledger/views';
import { storage } from '../../runtime/context/context';
import { contextOf } from '../../runtime/context/context-of';
import { ledger } from '../../runtime/ledger';
import { holderOf, intercept, patch } from '../../runtime/patching/patch';
import { accountOf } from '../chain/ports';
import { activity } from '../ports';
import { Stack } from '../sites/stack';
import { liveResponseMoved } from '../tasks/sharing';
import { DrainWatch } from './drain';

// Koa, for one, never writes to a closed response, but does set its headers.
const HEAD_METHODS = ['writeHead', 'setHeader', 'respond', 'respondWithFile', 'respondWithFD'];

/** This status and those above it are how a service answers its own abort. */
const CLIENT_CLOSED_REQUEST = 499;

/** The host has written to, or ended, the response of a cancelled request. */
export const noteWrite: (cancellation: Cancellation, ends: boolean, status?: number) => void = guard(
  'responses',
  (cancellation, ends, status = 200) => {
    if (cancellation.responseEnded) return;
    if (ends) cancellation.answered(status >= CLIENT_CLOSED_REQUEST);
    const context = storage.getStore();
    if (context?.request === cancellation.request && (context.mode === 'kept' || context.mode === 'housekeeping'))
      return;
    cancellation.wrote(cancellation.wantsOrigin ? new Stack().readSoon(cancellation.request) : undefined);
  },
);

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
  if (request) activity?.responseWritten(request);
  if (ends) accountOf.get(request)?.willEnd();
  if (request?.state !== 'open') return onLateWrite.get(response)?.(ends);
  if (!ends) request.exchange!.wrote?.(chunk);
  if (!ends) ledger.tidyLater(request);
  if (ledger.hasLingering) liveResponseMoved(request);
}

/** Call it at the cancel. `isNodesOwnEnd` must not throw. */
export function watchLateWrites(
  cancellation: Cancellation,
  response: NodeJS.EventEmitter,
  isNodesOwnEnd?: () => boolean,
): void {
  const drain = new DrainWatch(contextOf.get(response)!.request!, cancellation);
  const wrote = (ends: boolean): void => {
    if (ends && isNodesOwnEnd?.()) return;
    lookForDrain(drain, response);
    noteWrite(cancellation, ends, (response as { statusCode?: number }).statusCode);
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
