import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import type { Context } from '../../../runtime/context/context';
import { contextOf } from '../../../runtime/context/context-of';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore, patchContext } from '../../../runtime/patching/patch';
import { Operations, speaksGraphql } from '../../requests/graphql-ws';
import { noteWrite } from '../../requests/late-writes';

interface Ws {
  _socket?: object;
  _protocol?: unknown;
}

const operationsOn = privateField<Operations>();

function contextFor(ws: Ws, [event, data]: unknown[]): Context | undefined {
  const session = contextOf.get(ws._socket);
  if (!session || !speaksGraphql(ws._protocol)) return session;
  if (!operationsOn.get(ws)) operationsOn.set(ws, new Operations(session.request!));
  if (event === 'close') operationsOn.get(ws)!.closed();
  return (event === 'message' && operationsOn.get(ws)!.received(data)) || session;
}

export function install(breaker: Breaker): void {
  const sent = breaker.guard((ws: Ws, data: unknown) => operationsOn.get(ws)?.sent(data));
  onLibrary(
    'ws/lib/websocket.js',
    breaker.guard(({ prototype }: { prototype: Ws }) => {
      // Compressed messages wait in one queue for all sessions, and come out in the context of another.
      patchContext(prototype, 'emit', breaker.guard(contextFor));
      patchBefore(prototype, 'send', (self, [data]) => {
        sent(self, data);
        const cancellation = contextOf.get(self._socket)?.request?.cancellation;
        if (cancellation) noteWrite(cancellation, false);
      });
    }),
  );
}
