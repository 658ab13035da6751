import type { Breaker } from '../../../base/diagnostics/breaker';
import { now } from '../../../base/time/now';
import { SUBSCRIBED_WITHIN_MS } from '../../../ledger/thresholds';
import { watchedContext } from '../../../runtime/context/context';
import { follow, isThenable } from '../../../runtime/patching/follow';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patch, patchBefore } from '../../../runtime/patching/patch';
import { patchToRunOutside } from '../../tasks/database';
import { hold } from '../../tasks/holds';
import { commandStarter } from '../../tasks/redis';
import { callerContext } from '../../tasks/unowned';

type Class = { prototype: object };

interface Client {
  isOpen: boolean;
  getPubSubListeners(type: string): Map<string, { strings: Set<unknown>; buffers: Set<unknown> }>;
}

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

export function install(breaker: Breaker): void {
  const isHeld = breaker.guard(isSubscribed);
  const subscribing = breaker.whileOn((client: Client, type: string, args: unknown[]) => {
    const context = watchedContext();
    if (context?.mode !== 'work') return;
    // The listener is listed only once the server has confirmed it.
    let confirmed = false;
    hold(context, 'subscription', 'redis', (task) => {
      const held = isHeld(client, type, args) === true;
      confirmed ||= held || now() - task.startedAt > SUBSCRIBED_WITHIN_MS;
      return held || (!confirmed && client.isOpen);
    });
  });
  onLibrary(
    '@redis/client/dist/lib/client/index.js',
    breaker.guard(({ default: { prototype } }: { default: Class }) => {
      for (const [method, type] of Object.entries(SUBSCRIBING))
        patchBefore(prototype, method, (client, args) => subscribing(client as Client, type, args));
    }),
  );
  const start = commandStarter(breaker);
  onLibrary(
    '@redis/client/dist/lib/client/commands-queue.js',
    breaker.guard(({ default: { prototype } }: { default: Class }) => {
      patch(
        prototype,
        'addCommand',
        (addCommand) =>
          function (...args) {
            const reply: unknown = Reflect.apply(addCommand, this, args);
            const owner = callerContext();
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
    breaker.guard(({ default: { prototype } }: { default: Class }) => {
      for (const method of ['connect', 'write', 'writeCommand']) patchToRunOutside(prototype, method);
    }),
  );
}
