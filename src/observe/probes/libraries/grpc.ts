import { defineProbe, type Probe } from '../../../kernel/probe';
import { contextOf } from '../../../runtime/context/context-of';
import { DEADLINE_EXCEEDED, onStatus } from '../../requests/grpc';
import { noteWrite } from '../../requests/late-writes';

function onSend(call: { stream: object }, status?: { code?: number }): void {
  const request = contextOf.get(call.stream)?.request;
  if (request?.state === 'open') onStatus(request, { 'grpc-status': status?.code });
  if (request?.cancellation && status?.code !== DEADLINE_EXCEEDED)
    noteWrite(request.cancellation, status !== undefined);
}

/** grpc-js drops what a handler sends on a cancelled call before it reaches the stream. */
export const probe: Probe = defineProbe({
  name: 'grpc',
  targets: [
    {
      package: '@grpc/grpc-js',
      tested: [1],
      files: ['build/src/server-interceptors.js'],
      at: 'BaseServerInterceptingCall.prototype',
      fields: ['stream'],
      methods: { sendMessage: (call) => onSend(call), sendStatus: (call, [status]) => onSend(call, status) },
    },
  ],
});
