// The price table is one module, which takes some 80 ms to load. So it lives on a thread of its own.
import type { MessagePort, Worker } from 'node:worker_threads';
import { MessageChannel, receiveMessageOnPort } from '../../base/natives';
import { loadLibrary } from '../../base/own-time';
import { after } from '../../runtime/clock';
import { startThread } from '../../runtime/threads';
import { lookUp, type Lookup, type Results } from './table-lookups';

const LOADS_WITHIN_MS = 10_000;
/** An answer takes well under a millisecond. */
const ANSWERS_WITHIN_MS = 500;

let state: 'unloaded' | 'loading' | 'on a thread' | 'here' = 'unloaded';
let thread: { worker: Worker; port: MessagePort; answered: Int32Array } | undefined;

function doWithoutThread(): void {
  state = 'here';
  void thread?.worker.terminate();
  thread = undefined;
}

function load(): void {
  state = 'here';
  // Some hosts switch shared memory off.
  if (typeof SharedArrayBuffer === 'undefined') return;
  const { port1: port, port2 } = new MessageChannel();
  const answered = new Int32Array(new SharedArrayBuffer(4));
  const options = { workerData: { port: port2, answered }, transferList: [port2] };
  const worker = startThread(
    'observe/llm/table-thread.js',
    () => void (thread && (state = 'on a thread')),
    doWithoutThread,
    options,
  );
  if (!worker) return;
  state = 'loading';
  thread = { worker, port, answered };
  after(LOADS_WITHIN_MS, () => state === 'loading' && doWithoutThread());
}

/** Whether `askTable` can be called without waiting for the thread. The first call starts that. */
export function isTableReady(): boolean {
  if (state === 'unloaded') load();
  return state !== 'loading';
}

export function askTable<Kind extends Lookup['for']>(lookup: Lookup & { for: Kind }): Results[Kind] | undefined {
  if (state === 'on a thread') {
    const { port, answered } = thread!;
    Atomics.store(answered, 0, 0);
    port.postMessage(lookup);
    // The last answer's notice can come late, and wake this wait.
    while (Atomics.wait(answered, 0, 0, ANSWERS_WITHIN_MS) === 'ok');
    const answer = receiveMessageOnPort(port);
    if (answer) return answer.message as Results[Kind] | undefined;
    doWithoutThread();
  }
  return loadLibrary(() => lookUp(lookup)) as Results[Kind] | undefined;
}
