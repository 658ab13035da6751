import type { Breaker } from '../../../base/diagnostics/breaker';
import { privateField } from '../../../base/private-field';
import { type Context } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { intercept, patchBefore } from '../../../runtime/patching/patch';
import { claimSocket } from '../../tasks/claims';
import { patchToRunOutside } from '../../tasks/database';
import { hold } from '../../tasks/holds';
import { commandStarter } from '../../tasks/redis';
import { callerContext } from '../../tasks/unowned';

type Class = { prototype: object };

interface Client {
  stream?: object;
  status?: string;
  manuallyClosing?: boolean;
}

interface Command {
  name?: string;
  args?: unknown[];
}

const MAX_CHANNELS_A_CLIENT = 10_000;

/** On a client: for each channel, the subscription of the last request that asked for it. */
const subscribers = privateField<Map<string, object>>();

function noteSubscription(
  client: Client,
  { name = '', args = [] }: Command,
  owner: Context | undefined,
  breaker: Breaker,
): void {
  const [, family, leaves] = /^([ps]?)(un)?subscribe$/i.exec(name) ?? [];
  if (family === undefined) return;
  const channels = args.map((channel) => `${family}:${String(channel)}`);
  const holders = subscribers.get(client) ?? new Map<string, object>();
  subscribers.set(client, holders);
  const all = (): string[] => [...holders.keys()].filter((channel) => channel.startsWith(`${family}:`));
  for (const channel of channels.length > 0 ? channels : all()) holders.delete(channel);
  if (leaves || owner?.mode !== 'work' || holders.size >= MAX_CHANNELS_A_CLIENT) return;
  for (const channel of channels) holders.set(channel, channels);
  const isHeld = breaker.guard(
    () =>
      client.status !== 'end' &&
      !client.manuallyClosing &&
      channels.some((channel) => holders.get(channel) === channels),
  );
  hold(owner, 'subscription', 'redis', () => isHeld() === true);
}

/** Not through its diagnostics channels: with a subscriber, ioredis swallows the host's unhandled rejections. */
export function install(breaker: Breaker): void {
  const start = commandStarter(breaker);
  /** Null once the command is under way, or if it has no owner. Queued commands are sent in somebody else's context. */
  const ownerOf = privateField<Context | null>();
  const claim = breaker.guard((command: object) => {
    if (ownerOf.get(command) === undefined) ownerOf.set(command, callerContext() ?? null);
  });
  const send = breaker.guard((command: Command, stream: unknown, client: Client) => {
    claimSocket(client.stream);
    claim(command);
    const owner = ownerOf.get(command);
    ownerOf.set(command, null);
    if (owner !== null || command.name?.endsWith('unsubscribe'))
      noteSubscription(client, command, owner ?? undefined, breaker);
    const answered = owner && start(owner, command.name, stream ?? undefined);
    if (!answered) return;
    intercept(command, 'resolve', () => answered());
    intercept(command, 'reject', (_, [error]) => answered(error));
  });
  const beforeSend = (file: string, before: (command: object, stream: unknown, client: Client) => void): void =>
    onLibrary(
      `ioredis/built/${file}`,
      breaker.guard(({ default: { prototype } }: { default: Class }) => {
        patchToRunOutside(prototype, 'connect');
        patchBefore(prototype, 'sendCommand', (client, args) => before(args[0], args[1], client));
      }),
    );
  beforeSend('Redis.js', send);
  beforeSend('Pipeline.js', claim);
  beforeSend('cluster/index.js', claim);
}
