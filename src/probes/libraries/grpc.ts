import { contextOf } from '../../context/context-of';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { patchBefore } from '../../patching/patch';
import { DEADLINE_EXCEEDED, onStatus } from '../../protocols/grpc';
import { noteWrite } from '../../protocols/late-writes';

/** grpc-js drops what a handler sends on a cancelled call before it reaches the stream. */
export function install(fuse: Fuse): void {
  const onSend = fuse.guard((call: { stream?: object }, status: { code?: number } | undefined) => {
    const request = contextOf.get(call.stream)?.request;
    if (!request) return;
    if (request.state === 'open') onStatus(request, { 'grpc-status': status?.code });
    if (request.aftermath && status?.code !== DEADLINE_EXCEEDED) noteWrite(request.aftermath, status !== undefined);
  });

  const hook = fuse.guard((exports: { BaseServerInterceptingCall?: { prototype: object } }) => {
    for (const method of exports.BaseServerInterceptingCall ? ['sendMessage', 'sendStatus'] : []) {
      patchBefore(exports.BaseServerInterceptingCall!.prototype, method, (self, args) =>
        onSend(self, method === 'sendStatus' ? args[0] : undefined),
      );
    }
  });
  onLibrary('@grpc/grpc-js/build/src/server-interceptors.js', hook);
}
