import type { Breaker } from '../../../base/diagnostics/breaker';
import { contextOf } from '../../../runtime/context/context-of';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore } from '../../../runtime/patching/patch';
import { DEADLINE_EXCEEDED, onStatus } from '../../requests/grpc';
import { noteWrite } from '../../requests/late-writes';

/** grpc-js drops what a handler sends on a cancelled call before it reaches the stream. */
export function install(breaker: Breaker): void {
  const onSend = breaker.guard((call: { stream?: object }, status: { code?: number } | undefined) => {
    const request = contextOf.get(call.stream)?.request;
    if (!request) return;
    if (request.state === 'open') onStatus(request, { 'grpc-status': status?.code });
    if (request.cancellation && status?.code !== DEADLINE_EXCEEDED)
      noteWrite(request.cancellation, status !== undefined);
  });

  const hook = breaker.guard((exports: { BaseServerInterceptingCall?: { prototype: object } }) => {
    for (const method of exports.BaseServerInterceptingCall ? ['sendMessage', 'sendStatus'] : []) {
      patchBefore(exports.BaseServerInterceptingCall!.prototype, method, (self, args) =>
        onSend(self, method === 'sendStatus' ? args[0] : undefined),
      );
    }
  });
  onLibrary('@grpc/grpc-js/build/src/server-interceptors.js', hook);
}
