import fs from 'node:fs';
import { type Readable, Transform, type Writable } from 'node:stream';
import type { FileHandle } from '../observe/handles';
import type { Abortable } from './abortable';

const feeds = (source: object): boolean =>
  (source as { _readableState?: { pipes: Writable[] } })._readableState?.pipes.some(
    (next) => !next.destroyed && (!(next instanceof Transform) || isRead(next)),
  ) === true;

const isRead = (stream: Readable): boolean =>
  feeds(stream) || stream.readableFlowing === true || stream.listenerCount('readable') > 0;

/** Nothing more will flow: the file's source broke off, or all that it fed has gone. */
function isLeftOpen({ file, otherEnd }: FileHandle): boolean {
  if (!(file instanceof fs.WriteStream)) return !isRead(file!);
  return !file.writableEnded && (!otherEnd || (otherEnd.destroyed && !(otherEnd as Readable).readableEnded));
}

export const FILE: Abortable = {
  doubt({ watcher }) {
    const handle = watcher as FileHandle;
    return !handle.file ? 'unproven' : isLeftOpen(handle) ? undefined : 'in-use';
  },
  abort({ watcher }, error) {
    ((watcher as FileHandle).file as Readable | undefined)?.on('error', () => {}).destroy(error);
  },
};
