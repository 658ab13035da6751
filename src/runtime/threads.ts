import { join } from 'node:path';
import type { Worker, WorkerOptions } from 'node:worker_threads';
import { existsSync, Worker as Thread } from '../base/natives';
import { asAgent } from './context/context';
import { claimProcessEvent } from './patching/process-events';

const ours = new WeakSet<object>();
let hidden = false;

/**
 * Runs one of the agent's files, given from `dist`, on a thread that the host does not hear of or wait for. Undefined
 * where that cannot be done: when the agent is bundled into the host, or threads are not permitted.
 */
export function startThread<Message>(
  file: string,
  onMessage: (message: Message) => void,
  onEnd: () => void,
  options?: WorkerOptions,
): Worker | undefined {
  try {
    const path = join(__dirname, '..', file);
    if (!existsSync(path)) return undefined;
    if (!hidden) claimProcessEvent('worker', (worker) => ours.has(worker as object));
    hidden = true;
    return asAgent(() => {
      // With none of the host's preloads, and no way to its output. A bundler would look for the file of a `new Worker`.
      const worker = Reflect.construct(Thread, [
        path,
        { ...options, execArgv: [], env: {}, stdout: true, stderr: true },
      ]) as Worker;
      ours.add(worker);
      // A listener for messages would keep the process alive again if it came after `unref`.
      worker.on('message', onMessage).on('error', onEnd).on('exit', onEnd).unref();
      return worker;
    });
  } catch {
    return undefined;
  }
}
