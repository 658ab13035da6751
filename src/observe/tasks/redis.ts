import type { Breaker } from '../../base/diagnostics/breaker';
import type { Task } from '../../ledger/task';
import type { Context } from '../../runtime/context/context';
import { isRedisRead, redisCommandOf } from '../sql/redis-commands';
import { DatabaseCalls } from './database';

const TARGET = 'redis';

type Answered = (error?: unknown) => void;

/** Starts commands. Those of one request in one pipeline or transaction are a single task. */
export function commandStarter(
  breaker: Breaker,
): (owner: Context, name: unknown, batch: unknown) => Answered | undefined {
  const calls = new DatabaseCalls(breaker);
  let latest: { batch: unknown; owner: Context; task: Task; unanswered: number } | undefined;
  return breaker.whileOn((owner, name, batch) => {
    let group = batch !== undefined && latest?.batch === batch && latest.owner === owner ? latest : undefined;
    if (!group) {
      const task = calls.start(TARGET, redisCommandOf(name), undefined, owner);
      if (!task) return undefined;
      group = { batch, owner, task, unanswered: 0 };
      latest = batch === undefined ? undefined : group;
    }
    const joined = group;
    joined.task.reads &&= isRedisRead(redisCommandOf(name));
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
