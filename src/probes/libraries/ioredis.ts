import { type Context, watchedContext } from '../../context/context';
import { slot } from '../../context/slot';
import type { Fuse } from '../../diagnostics/fuse';
import { onLibrary } from '../../patching/libraries';
import { intercept, patchBefore } from '../../patching/patch';
import { patchToRunOutside } from '../../tasks/database';
import { commandStarter } from '../../tasks/redis';

type Class = { prototype: object };

/** Not through its diagnostics channels: with a subscriber, ioredis swallows the host's unhandled rejections. */
export function install(fuse: Fuse): void {
  const start = commandStarter(fuse);
  /** Null once the command is under way, or if it has no owner. Queued commands are sent in somebody else's context. */
  const ownerOf = slot<Context | null>();
  const claim = fuse.guard((command: object) => {
    if (ownerOf.get(command) === undefined) ownerOf.set(command, watchedContext() ?? null);
  });
  const send = fuse.guard((command: { name?: string }, stream: unknown) => {
    claim(command);
    const owner = ownerOf.get(command);
    ownerOf.set(command, null);
    const answered = owner && start(owner, command.name, stream ?? undefined);
    if (!answered) return;
    intercept(command, 'resolve', () => answered());
    intercept(command, 'reject', (_, [error]) => answered(error));
  });
  const beforeSend = (file: string, before: (command: object, stream: unknown) => void): void =>
    onLibrary(
      `ioredis/built/${file}`,
      fuse.guard(({ default: { prototype } }: { default: Class }) => {
        patchToRunOutside(prototype, 'connect');
        patchBefore(prototype, 'sendCommand', (_, args) => before(args[0], args[1]));
      }),
    );
  beforeSend('Redis.js', send);
  beforeSend('Pipeline.js', claim);
  beforeSend('cluster/index.js', claim);
}
