import { watchedContext } from '../../context/context';
import type { Fuse } from '../../diagnostics/fuse';
import { follow, isThenable } from '../../patching/follow';
import { onLibrary } from '../../patching/libraries';
import { patch } from '../../patching/patch';
import { patchToRunOutside } from '../../tasks/database';
import { commandStarter } from '../../tasks/redis';

type Class = { prototype: object };

export function install(fuse: Fuse): void {
  const start = commandStarter(fuse);
  onLibrary(
    '@redis/client/dist/lib/client/commands-queue.js',
    fuse.guard(({ default: { prototype } }: { default: Class }) => {
      patch(
        prototype,
        'addCommand',
        (addCommand) =>
          function (...args) {
            const reply: unknown = Reflect.apply(addCommand, this, args);
            const owner = watchedContext();
            if (!owner || !isThenable(reply)) return reply;
            const [words, options] = args as [unknown[] | undefined, { chainId?: symbol } | undefined];
            const answered = start(owner, words?.[0], options?.chainId);
            return answered ? follow(reply, (failed, result) => answered(failed ? result : undefined)) : reply;
          },
      );
    }),
  );
  onLibrary(
    '@redis/client/dist/lib/client/socket.js',
    fuse.guard(({ default: { prototype } }: { default: Class }) => {
      patchToRunOutside(prototype, 'connect');
    }),
  );
}
