import { now } from '../../../base/time/now';
import type { Before, Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { SUBSCRIBED_WITHIN_MS } from '../../../ledger/thresholds';
import { watchedContext } from '../../../runtime/context/context';
import { runOutside } from '../../tasks/database';
import { hold } from '../../tasks/holds';
import { startCommand } from '../../tasks/redis';
import { callerContext } from '../../tasks/unowned';

interface Client {
  isOpen: boolean;
  getPubSubListeners(type: string): Map<string, { strings: Set<unknown>; buffers: Set<unknown> }>;
}

const subscribing =
  (type: string): Before =>
  (client: Client, [channels, listener]) => {
    const context = watchedContext();
    if (context?.mode !== 'work') return;
    const isListed = (channel: unknown): boolean | undefined => {
      const listeners = client.getPubSubListeners(type).get(String(channel));
      return listeners?.strings.has(listener) || listeners?.buffers.has(listener);
    };
    // The listener is listed only once the server has confirmed it.
    let confirmed = false;
    hold(context, 'subscription', 'redis', (task) => {
      const held = client.isOpen && [channels].flat().some((channel) => isListed(channel));
      confirmed ||= held || now() - task.startedAt > SUBSCRIBED_WITHIN_MS;
      return held || (!confirmed && client.isOpen);
    });
  };

function addCommand(_: unknown, [words, options]: ({ 0?: unknown; chainId?: symbol } | undefined)[]): Plan | undefined {
  const owner = callerContext();
  const answered = owner && startCommand(owner, words?.[0], options?.chainId);
  return answered && { answered };
}

const client = { package: '@redis/client', tested: [1, 6], at: 'default.prototype' };

export const probe: Probe = defineProbe({
  name: 'redis',
  aliases: ['db'],
  early: true,
  seesCalls: true,
  targets: [
    {
      ...client,
      files: ['dist/lib/client/index.js'],
      members: ['isOpen', 'getPubSubListeners'],
      methods: {
        SUBSCRIBE: subscribing('CHANNELS'),
        PSUBSCRIBE: subscribing('PATTERNS'),
        SSUBSCRIBE: subscribing('SHARDED'),
      },
    },
    { ...client, files: ['dist/lib/client/commands-queue.js'], methods: { addCommand } },
    { ...client, files: ['dist/lib/client/socket.js'], methods: { 'connect write|writeCommand': runOutside } },
  ],
});
