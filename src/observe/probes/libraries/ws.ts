import type { Breaker } from '../../../base/diagnostics/breaker';
import { contextOf } from '../../../runtime/context/context-of';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore, patchContext } from '../../../runtime/patching/patch';
import { noteWrite } from '../../requests/late-writes';

interface Ws {
  _socket?: object;
}

export function install(breaker: Breaker): void {
  onLibrary(
    'ws/lib/websocket.js',
    breaker.guard(({ prototype }: { prototype: Ws }) => {
      // Compressed messages wait in one queue for all sessions, and come out in the context of another.
      patchContext(prototype, 'emit', (self) => contextOf.get(self._socket));
      patchBefore(prototype, 'send', (self) => {
        const cancellation = contextOf.get(self._socket)?.request?.cancellation;
        if (cancellation) noteWrite(cancellation, false);
      });
    }),
  );
}
