import { contextOf } from '../../context/context-of';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { patchBefore, patchContext } from '../../patching/patch';
import { noteWrite } from '../../protocols/late-writes';

interface Ws {
  _socket?: object;
}

export function install(fuse: Fuse): void {
  onLibrary(
    'ws/lib/websocket.js',
    fuse.guard(({ prototype }: { prototype: Ws }) => {
      // Compressed messages wait in one queue for all sessions, and come out in the context of another.
      patchContext(prototype, 'emit', (self) => contextOf.get(self._socket));
      patchBefore(prototype, 'send', (self) => {
        const aftermath = contextOf.get(self._socket)?.request?.aftermath;
        if (aftermath) noteWrite(aftermath, false);
      });
    }),
  );
}
