import { type Slot, slot } from '../ledger/slots';
import type { RequestRecord, Task } from '../ledger/task';
import type { TaskKind } from '../ledger/types';

const NONE: readonly never[] = [];

/** What stop mode remembers of each request, from its start. */
export class History {
  /** The kinds of task that it has started. */
  readonly kinds: Set<TaskKind> = new Set();
  /** A timer of its own has fired. */
  hasSlept = false;
  /** Its code has written to the response of another request. */
  feedsOthers = false;
  /** The request has aborted or started work in direct answer to its client's leaving. */
  isCleaningUp = false;
  /** Its code has run in a `domain`, whose error handler usually ends the process. */
  hasRunInDomain = false;
  /** One for each file that it has opened for writing. */
  openFiles: readonly (() => boolean)[] = NONE;
  /** Its promises for which another request has waited. */
  awaited: WeakRef<object>[] | undefined;

  /** `address` is a hash, which only tells whether two requests asked for the same thing. */
  constructor(readonly address: number) {}
}

const histories = slot<History>();

function hashOf(text: string): number {
  let hash = 0;
  for (let at = 0; at < text.length; at++) hash = (Math.imul(hash, 31) + text.charCodeAt(at)) | 0;
  return hash;
}

export function historyOf(request: RequestRecord): History {
  let history = histories.get(request);
  if (!history) histories.set(request, (history = new History(hashOf(request.exchange?.url ?? ''))));
  return history;
}

/** How things stood as a task began. */
export interface Beginning {
  /** Its request had started none of its kind before. */
  isFirst: boolean;
  hadSlept: boolean;
  /** Another request had just been answered that may have left a job for this one's code. */
  followsHandOver: boolean;
}

export const beginningOf: Slot<Beginning> = slot();

export const isCall = ({ kind, mode }: Task): boolean =>
  mode === 'running' && (kind === 'llm' || kind === 'http' || kind === 'db' || kind === 'process');
