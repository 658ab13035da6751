import { watchedContext } from '../../context/context';
import type { Fuse } from '../../diagnostics/fuse';
import { follow, isThenable } from '../../patching/follow';
import { onLibrary } from '../../patching/libraries';
import { patch, patchBefore } from '../../patching/patch';
import { patchToRunOutside } from '../../tasks/database';
import { hold } from '../../tasks/holds';
import { commandStarter } from '../../tasks/redis';
import { now } from '../../time/now';

type Class = { prototype: object };

interface Client {
  isOpen: boolean;
  getPubSubListeners(type: string): Map<string, { strings: Set<unknown>; buffers: Set<unknown> }>;
}

const CONFIRMED_WITHIN_MS = 200;
const SUBSCRIBING = { SUBSCRIBE: 'CHANNELS', PSUBSCRIBE: 'PATTERNS', SSUBSCRIBE: 'SHARDED' };

function isSubscribed(client: Client, type: string, [channels, listener]: unknown[]): boolean {
  return (
    client.isOpen &&
    [channels].flat().some((channel) => {
      const listeners = client.getPubSubListeners(type).get(String(channel));
      return listeners?.strings.has(listener) || listeners?.buffers.has(listener);
    })
  );
}

export function install(fuse: Fuse): void {
  const isHeld = fuse.guard(isSubscribed);
  const subscribing = fuse.opener((client: Client, type: string, args: unknown[]) => {
    const context = watchedContext();
    if (context?.mode !== 'work') return;
    // The listener is listed only once the server has confirmed it.
    let confirmed = false;
    hold(context, 'subscription', 'redis', (task) => {
      const held = isHeld(client, type, args) === true;
      confirmed ||= held || now() - task.startedAt > CONFIRMED_WITHIN_MS;
      return held || (!confirmed && client.isOpen);
    });
  });
  onLibrary(
    '@redis/client/dist/lib/client/index.js',
    fuse.guard(({ default: { prototype } }: { default: Class }) => {
      for (const [method, type] of Object.entries(SUBSCRIBING))
        patchBefore(prototype, method, (client, args) => subscribing(client as Client, type, args));
    }),
  );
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
      for (const method of ['connect', 'write', 'writeCommand']) patchToRunOutside(prototype, method);
    }),
  );
}
