import { writeSync } from '../natives';
import { countDrop } from './drops';

const STDERR = 2;
let unwritten = Buffer.alloc(0);

function writeUnwritten(): boolean {
  try {
    // Reading process.stderr also makes a pipe non-blocking, so that a full one gives an error and not a stall.
    if (process.stderr.writableLength === 0) unwritten = unwritten.subarray(writeSync(STDERR, unwritten));
  } catch {
    // Full or closed. process.stderr.write() would queue without bound, or raise an error in the host.
  }
  return unwritten.length === 0;
}

/** pino's own destination waits or queues when standard error is full. This one drops the line, and counts it. */
export const stderr = {
  write(line: string): void {
    if (unwritten.length > 0 && !writeUnwritten()) return countDrop('log');
    const bytes = (unwritten = Buffer.from(line));
    // The rest of a half-written line goes before the next one. An unwritten line is dropped.
    if (writeUnwritten() || unwritten.length < bytes.length) return;
    unwritten = Buffer.alloc(0);
    countDrop('log');
  },
};
