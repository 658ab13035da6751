// The thread that reads large source maps.
import { parentPort } from 'node:worker_threads';
import { originalPosition, type Position } from './source-maps';

parentPort!.on('message', (position: Position) => parentPort!.postMessage(originalPosition(position)));
