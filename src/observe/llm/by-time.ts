import { now } from '../../base/time/now';
import type { Task } from '../../ledger/task';
import type { Spend, TokenCount } from '../../ledger/types';

export const asEstimate = (count: TokenCount | 'unknown', share = 1): TokenCount | 'unknown' =>
  count === 'unknown' || count.tokens === 0
    ? 'unknown'
    : { tokens: Math.round(count.tokens * share), accuracy: 'estimated' };

/** For work whose usage is known only as a total: the part that falls after the cancel, going by time. */
export function shareByTime(whole: Spend, task: Task): Spend {
  const { beganAfterCancel, startedAt, requestEndedAt, endedAt = now() } = task;
  if (beganAfterCancel) return whole;
  const share = (endedAt - requestEndedAt) / (endedAt - startedAt);
  return {
    ...whole,
    input: { tokens: 0, accuracy: 'reported' },
    output: asEstimate(whole.output, share),
    costUsd: whole.costUsd && whole.costUsd * share,
  };
}
