import { privateField } from '../../../base/private-field';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Context } from '../../../runtime/context/context';
import { claimSocket } from '../../tasks/claims';
import { runOutside } from '../../tasks/database';
import { hold } from '../../tasks/holds';
import { startCommand } from '../../tasks/redis';
import { callerContext } from '../../tasks/unowned';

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

/** Null once the command is under way, or if it has no owner. Queued commands are sent in somebody else's context. */
const ownerOf = privateField<Context | null>();

function noteSubscription(client: Client, { name = '', args = [] }: Command, owner: Context | null | undefined): void {
  const [, family, leaves] = /^([ps]?)(un)?subscribe$/i.exec(name) ?? [];
  if (family === undefined) return;
  const channels = args.map((channel) => `${family}:${String(channel)}`);
  const holders = subscribers.get(client) ?? new Map<string, object>();
  subscribers.set(client, holders);
  const all = (): string[] => [...holders.keys()].filter((channel) => channel.startsWith(`${family}:`));
  for (const channel of channels.length > 0 ? channels : all()) holders.delete(channel);
  if (leaves || owner?.mode !== 'work' || holders.size >= MAX_CHANNELS_A_CLIENT) return;
  for (const channel of channels) holders.set(channel, channels);
  const isOpen = (): boolean => client.status !== 'end' && !client.manuallyClosing;
  hold(owner, 'subscription', 'redis', () => isOpen() && channels.some((channel) => holders.get(channel) === channels));
}

function noteOwner(_: unknown, [command]: object[]): void {
  if (ownerOf.get(command) === undefined) ownerOf.set(command!, callerContext() ?? null);
}

function sendCommand(client: Client, args: Command[]): void {
  const [command, stream] = args as [Command, unknown];
  if (!probe.finds('ioredis', command, ['name', 'resolve', 'reject'])) return;
  claimSocket(client.stream, probe);
  noteOwner(client, args);
  const owner = ownerOf.get(command);
  ownerOf.set(command, null);
  if (owner !== null || command.name?.endsWith('unsubscribe')) noteSubscription(client, command, owner);
  const answered = owner && startCommand(owner, command.name, stream ?? undefined);
  if (!answered) return;
  probe.tap(command, 'resolve', () => answered());
  probe.tap(command, 'reject', (_, [error]) => answered(error));
}

const ioredis = { package: 'ioredis', tested: [5, 6], at: 'default.prototype' };

/** Not through its diagnostics channels: with a subscriber, ioredis swallows the host's unhandled rejections. */
export const probe: Probe = defineProbe({
  name: 'ioredis',
  aliases: ['db'],
  seesCalls: true,
  targets: [
    { ...ioredis, files: ['built/Redis.js'], methods: { connect: runOutside, sendCommand } },
    { ...ioredis, files: ['built/Pipeline.js'], methods: { sendCommand: noteOwner } },
    { ...ioredis, files: ['built/cluster/index.js'], methods: { connect: runOutside, sendCommand: noteOwner } },
  ],
});
