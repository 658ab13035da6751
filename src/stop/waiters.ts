import { config } from '../base/config';
import { matcher } from '../base/text/patterns';
import { now } from '../base/time/now';
import type { RequestRecord, Task } from '../ledger/task';
import { roleOf } from '../observe/requests/roles';
import { cutShortAt } from '../runtime/cuts';
import { ledger } from '../runtime/ledger';

// A request can also wait for another's work through a list of callbacks, an emitter or a polled flag, which leave no
// trace. So any request that waits on nothing of its own is taken to be waiting for this work, until it moves on.

/** On a busy route somebody has always just arrived. After this long, those who came after the disconnect get some time. */
const PATIENCE_MS = 100;
/** How long such a newcomer may take to start its own work, and how long if it has set a timer. */
const SETTLING_IN_MS = { awake: 100, asleep: 500 };
const FIRST_SWEEP = 1000;

const neverWaits = matcher(config.stopNotWaiting);

/** What is known of a request that is not running a call of its own. */
export interface Bystander {
  /** When it arrived, or its last call ended. */
  idleSince: number;
  hasTimer: boolean;
}

export function mayBeWaiting({ idleSince, hasTimer }: Bystander, cancelledAt: number, time: number): boolean {
  const isNewcomer = idleSince > cancelledAt && time - cancelledAt >= PATIENCE_MS;
  return !isNewcomer || time - idleSince >= SETTLING_IN_MS[hasTimer ? 'asleep' : 'awake'];
}

/** The open requests, and the cancelled ones whose code may still be waiting. */
const present = new Set<RequestRecord>();
let sweepAt = FIRST_SWEEP;

const hasLeft = (request: RequestRecord): boolean =>
  request.state !== 'open' && (cutShortAt.get(request) !== undefined || !ledger.awaitsHandler(request));

export function arrived(request: RequestRecord): void {
  // The ledger says nothing of the end of a request that is ignored.
  if (present.add(request).size < sweepAt) return;
  for (const other of present) if (hasLeft(other)) present.delete(other);
  sweepAt = Math.max(FIRST_SWEEP, present.size * 2);
}

export const answered = (request: RequestRecord): void => void present.delete(request);

const hasOwnWait = ({ awaitsCall, tasks, exchange }: RequestRecord): boolean =>
  awaitsCall ||
  tasks?.some(({ mode, target }) => mode === 'queued' || target === 'fs.ReadStream') ||
  exchange?.hasEnded?.() ||
  exchange?.isUploading?.() === true;

function findBystanders(): RequestRecord[] {
  const found: RequestRecord[] = [];
  for (const other of present) {
    if (hasOwnWait(other) && cutShortAt.get(other) === undefined) continue;
    const isKnownNotTo =
      roleOf.get(other) !== undefined || (config.stopNotWaiting.length > 0 && neverWaits(other.currentRoute()));
    if (isKnownNotTo || hasLeft(other)) present.delete(other);
    else found.push(other);
  }
  return found;
}

/** While a batch of tasks is being judged, who is idle is found out only once. */
let batch: { bystanders?: RequestRecord[] } | undefined;

export function judgeTogether(judge: () => void): void {
  batch = {};
  try {
    judge();
  } finally {
    batch = undefined;
  }
}

/** A request that may be waiting for this task, if there is one. */
export function waiterFor({ request, requestEndedAt }: Task): RequestRecord | undefined {
  const time = now();
  return (batch ? (batch.bystanders ??= findBystanders()) : findBystanders()).find((other) => {
    const idleSince = Math.max(other.startedAt, other.callEndedAt);
    // The client of one that was cancelled has gone too. Its code may still have joined this work since that began.
    const isConcerned = other !== request && (other.state === 'open' || idleSince >= request.startedAt);
    return isConcerned && mayBeWaiting({ idleSince, hasTimer: other.hasTimer }, requestEndedAt, time);
  });
}
