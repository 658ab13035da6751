import { type Context, watchedContext } from '../../core/context';
import { Fuse } from '../../core/fuse';
import { onLibrary } from '../../core/libraries';
import { intercept, patch, patchBefore } from '../../core/patch';
import { slot } from '../../core/slot';
import type { Task } from '../../ledger/task';
import { follow, isThenable } from '../follow';
import { DatabaseCalls, patchToRunOutside, verbOf } from './calls';

const TARGET = 'redis';

type Class = { prototype: object };
type Answered = (error?: unknown) => void;

/** Starts commands. Those of one request in one pipeline or transaction are a single task. */
function commandStarter(fuse: Fuse): (owner: Context, name: unknown, batch: unknown) => Answered | undefined {
  const calls = new DatabaseCalls(fuse);
  let latest: { batch: unknown; owner: Context; task: Task; unanswered: number } | undefined;
  return fuse.opener((owner, name, batch) => {
    let group = batch !== undefined && latest?.batch === batch && latest.owner === owner ? latest : undefined;
    if (!group) {
      const task = calls.start(TARGET, verbOf(name), undefined, owner);
      if (!task) return undefined;
      group = { batch, owner, task, unanswered: 0 };
      latest = batch === undefined ? undefined : group;
    }
    const joined = group;
    let answered = false;
    joined.unanswered++;
    return (error) => {
      if (answered) return;
      answered = true;
      if (--joined.unanswered > 0) return;
      if (latest === joined) latest = undefined;
      calls.end(joined.task, error);
    };
  });
}

/** Not through its diagnostics channels: with a subscriber, ioredis swallows the host's unhandled rejections. */
export function probeIoredis(): void {
  const fuse = new Fuse('ioredis');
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

export function probeNodeRedis(): void {
  const fuse = new Fuse('redis');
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
