// The thread that holds the price table.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { loadTable, lookUp, type Lookup } from './table-lookups';

const { port, answered } = workerData as { port: MessagePort; answered: Int32Array };

loadTable();
port.on('message', (lookup: Lookup) => {
  port.postMessage(lookUp(lookup));
  Atomics.store(answered, 0, 1);
  Atomics.notify(answered, 0);
});
parentPort!.postMessage('ready');
