// A bundle's source map can take seconds to read, so another thread does that.
import type { Worker } from 'node:worker_threads';
import { guard } from '../../base/diagnostics/faults';
import type { ScheduledCall } from '../../ledger/types';
import { after } from '../../runtime/clock';
import { startThread } from '../../runtime/threads';
import { originalPosition, type Position } from './source-maps';
import { lookups } from './waiting';

/** Then it ends, and its maps' memory is given back. */
const IDLE_MS = 60_000;

const asked: { position: Position; done: (original: Position) => void }[] = [];
let thread: Worker | undefined;
let canUseThread = true;
let idle: ScheduledCall | undefined;

function endThread(): void {
  const ending = thread;
  thread = undefined;
  void ending?.terminate();
}

const onAnswer = guard('sites', (original: Position) => {
  asked.shift()?.done(original);
  if (asked.length > 0) return;
  idle = after(IDLE_MS, endThread);
  lookups.end();
});

const answerHere = guard('sites', () => {
  canUseThread = false;
  endThread();
  for (const { position, done } of asked.splice(0)) done(originalPosition(position));
  lookups.end();
});

function start(): Worker | undefined {
  const started = startThread('observe/sites/map-thread.js', onAnswer, () => started === thread && answerHere());
  canUseThread = started !== undefined;
  return started;
}

/** Calls back with the place in the source: later, or at once where there can be no thread. */
export function findOriginal(position: Position, done: (original: Position) => void): void {
  if (canUseThread) thread ??= start();
  if (!thread) return done(originalPosition(position));
  idle?.cancel();
  asked.push({ position, done });
  thread.postMessage(position);
  lookups.begin(answerHere);
}
