import type { CancelReason, TaskKind } from '../ledger/types';

export interface StopRules {
  namesRoute(route: string): boolean;
  kinds: readonly string[];
}

export interface RequestFacts {
  route: string;
  reason: CancelReason | undefined;
  routeKept: boolean;
}

export interface TaskFacts {
  kind: TaskKind;
  /** Its probe knows how, and is sure of what it is. */
  canBeStopped: boolean;
  isWrite: boolean;
  isKept: boolean;
  isShared: boolean;
  /** Its request has made a write, which opening a transaction is too. */
  followsWrite: boolean;
}

/** After a timeout's answer or a WebSocket's normal end, the work may well be wanted. */
export const coversRequest = (rules: StopRules, { route, reason, routeKept }: RequestFacts): boolean =>
  !routeKept && reason !== undefined && reason !== 'closed' && reason !== 'timed-out' && rules.namesRoute(route);

export const coversTask = ({ kinds }: StopRules, task: TaskFacts): boolean =>
  task.canBeStopped &&
  kinds.includes(task.kind) &&
  !task.isWrite &&
  !task.isKept &&
  !task.isShared &&
  (task.kind === 'llm' || !task.followsWrite);

const PROMPT_REFUSALS = 4;
const LONGEST_PAUSE_MS = 1000;

/** An SDK's few retries fail at once. A loop that never gives up is slowed to one try a second. */
export const pauseBeforeRefusal = (refusalsSoFar: number): number =>
  refusalsSoFar < PROMPT_REFUSALS ? 0 : Math.min(LONGEST_PAUSE_MS, 4 ** (refusalsSoFar - PROMPT_REFUSALS + 1));
