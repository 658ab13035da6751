import { endCall } from '../../kernel/ending';
import type { Task } from '../../ledger/task';
import type { Context } from '../../runtime/context/context';
import { isRedisRead, redisCommandOf } from '../sql/redis-commands';
import { noteSent } from './effects';
import { newTask, openTask } from './open';

let latest: { batch: unknown; owner: Context; task: Task; unanswered: number } | undefined;

/** Gives the function to call at the answer. The commands of one request in one pipeline or transaction are one task. */
export function startCommand(owner: Context, name: unknown, batch: unknown): ((error?: unknown) => void) | undefined {
  const operation = redisCommandOf(name);
  const statedEffect = isRedisRead(operation) ? 'read' : 'write';
  let group = batch !== undefined && latest?.batch === batch && latest.owner === owner ? latest : undefined;
  if (!group) {
    const task = openTask(Object.assign(newTask(owner, 'db', 'redis'), { operation, statedEffect }));
    if (!task) return undefined;
    group = { batch, owner, task, unanswered: 0 };
    latest = batch === undefined ? undefined : group;
  } else if (statedEffect === 'write' && !group.task.isWrite) noteSent(Object.assign(group.task, { statedEffect }));
  let isAnswered = false;
  group.unanswered++;
  return (error) => {
    if (isAnswered) return;
    isAnswered = true;
    if (--group.unanswered > 0) return;
    if (latest === group) latest = undefined;
    endCall(group.task, error);
  };
}
