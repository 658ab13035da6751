import { guard } from '../base/diagnostics/faults';
import type { Around } from '../kernel/call';
import type { RequestRecord, Task } from '../ledger/task';
import { handleOf } from '../observe/handles';
import type { Gate } from '../observe/ports';
import { watchedContext } from '../runtime/context/context';
import type { Refuses } from './abortable';
import { dropIfRefused, heldUntilWritten, triedOnStandIn } from './http';
import { aroundMysqlCommand, aroundPgQuery, aroundPoolWait } from './queries';

/** Whoever decides which calls are not to be sent. */
export interface Gatekeeper {
  /** Whether any call of this request may be refused. */
  covers(request: RequestRecord): boolean;
  refuses: Refuses;
  /** Statements must be made ready for an abort as they are sent. */
  abortsQueries: boolean;
}

export function gateOf({ covers, refuses, abortsQueries }: Gatekeeper): Gate {
  function around(task: Task | undefined): Around | undefined {
    const handle = task && handleOf(task);
    if (handle?.runsOn === 'http') return covers(task!.request) ? heldUntilWritten(task!, refuses) : undefined;
    if (!abortsQueries) return undefined;
    if (handle?.runsOn === 'pool-wait') return aroundPoolWait(task!, handle.isForStatement);
    if (handle?.runsOn !== 'statement') return undefined;
    return (handle.driver === 'pg' ? aroundPgQuery : aroundMysqlCommand)(task!, refuses);
  }
  return {
    around: guard('stop', around),
    queued: guard('stop', (task) => dropIfRefused(task, refuses)),
    aroundStream(open) {
      const context = watchedContext();
      return context?.mode === 'work' && covers(context.request!) ? triedOnStandIn(open, refuses) : undefined;
    },
  };
}
