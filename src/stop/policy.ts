import type { Doubt } from '../cancel/abortable';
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

/** What shows from the task and its request alone. */
export interface OwnFacts {
  kind: TaskKind;
  /** A way to abort it is known. */
  canBeStopped: boolean;
  /** By `keep()` or `POSTCANCEL_KEEP`. */
  isKept: boolean;
  doubt: Doubt | undefined;
  isWrite: boolean;
  /** Its request has made a write, which opening a transaction is too. */
  followsWrite: boolean;
  /** Its request has borrowed a pooled connection, or is waiting for one. */
  holdsConnection: boolean;
  /** Its request has a transaction open, or has taken a database's lock. */
  inTransaction: boolean;
  /** Another request has been seen to need it, or other work from the same line. */
  isShared: boolean;
}

/** What shows only in stop mode, which watches the other requests too. */
export interface TaskFacts extends OwnFacts {
  /** A write of its request is still being sent, or began while its answer was coming in. */
  mayFeedWrite: boolean;
  /** Its request has run in a `domain`, which would get any error that is left unhandled. */
  hasDomain: boolean;
  /** It began after a cut, or in answer to the disconnect itself. */
  isOnErrorPath: boolean;
  /** It comes from a timer or a loop, and nothing shows yet that each request starts its own. */
  mayBePoller: boolean;
  /** Another request may have left it as a job. */
  mayBeOthersJob: boolean;
  /** A request whose client has stayed is waiting, and not on work of its own. */
  mayBeAwaited: boolean;
  /** A stop at this place has done harm before. */
  isSwitchedOff: boolean;
}

export type SpareReason =
  | 'write'
  | 'unproven'
  | 'in-use'
  | 'may-look-empty'
  | 'domain'
  | 'shared'
  | 'switched-off'
  | 'in-transaction'
  | 'after-write'
  | 'during-write'
  | 'error-path'
  | 'holds-connection'
  | 'maybe-poller'
  | 'maybe-others-job'
  | 'others-waiting';

type Condition = [reason: SpareReason, appliesTo: 'all' | `all but ${TaskKind}`, isMet: (task: TaskFacts) => boolean];

/** A task is stopped only if it meets every condition that applies to it. The first that it fails is why it is spared. */
// prettier-ignore
export const CONDITIONS: readonly Condition[] = [
  ['write',            'all',            (task) => !task.isWrite],
  ['unproven',         'all',            (task) => task.doubt !== 'unproven'],
  ['in-use',           'all',            (task) => task.doubt !== 'in-use'],
  ['domain',           'all',            (task) => !task.hasDomain],
  ['shared',           'all',            (task) => !task.isShared],
  ['switched-off',     'all',            (task) => !task.isSwitchedOff],
  ['in-transaction',   'all',            (task) => !task.inTransaction],
  ['after-write',      'all but llm',    (task) => !task.followsWrite],
  // A file is closed only once nothing more can flow into it.
  ['during-write',     'all but stream', (task) => !task.mayFeedWrite],
  ['error-path',       'all but llm',    (task) => !task.isOnErrorPath],
  // A query always holds one. If its stop skips the release, `leases.ts` makes up for that.
  ['holds-connection', 'all but db',     (task) => !task.holdsConnection],
  ['maybe-poller',     'all',            (task) => !task.mayBePoller],
  ['maybe-others-job', 'all',            (task) => !task.mayBeOthersJob],
  ['others-waiting',   'all',            (task) => !task.mayBeAwaited],
  ['may-look-empty',   'all',            (task) => task.doubt !== 'may-look-empty'],
];

/** After a timeout's answer or a WebSocket's normal end, the work may well be wanted. */
export const coversRequest = (rules: StopRules, { route, reason, routeKept }: RequestFacts): boolean =>
  !routeKept && reason !== undefined && reason !== 'closed' && reason !== 'timed-out' && rules.namesRoute(route);

/** Whether the settings ask for this task to be stopped. */
export const coversTask = ({ kinds }: StopRules, task: OwnFacts): boolean =>
  task.canBeStopped && kinds.includes(task.kind) && !task.isKept;

/** Undefined if a stop is known to be safe. */
export const reasonToSpare = (task: TaskFacts): SpareReason | undefined =>
  CONDITIONS.find(([, appliesTo, isMet]) => appliesTo !== `all but ${task.kind}` && !isMet(task))?.[0];

const PROMPT_REFUSALS = 4;
const LONGEST_PAUSE_MS = 1000;

/** An SDK's few retries fail at once. A loop that never gives up is slowed to one try a second. */
export const pauseBeforeRefusal = (refusalsSoFar: number): number =>
  refusalsSoFar < PROMPT_REFUSALS ? 0 : Math.min(LONGEST_PAUSE_MS, 4 ** (refusalsSoFar - PROMPT_REFUSALS + 1));
