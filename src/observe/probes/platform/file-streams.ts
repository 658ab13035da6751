import fs from 'node:fs';
import { Readable, Transform, type Writable } from 'node:stream';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { watchedContext } from '../../../runtime/context/context';
import { intercept, patchBefore } from '../../../runtime/patching/patch';
import { newTask, openTask } from '../../tasks/open';

const watched = new WeakSet<object>();

/** Nothing more will flow: its source broke off, or all that it fed has gone. */
function isLeftOpen(file: fs.ReadStream | fs.WriteStream, otherEnd: Readable | Writable): boolean {
  if (file instanceof fs.WriteStream)
    return otherEnd.destroyed && !(otherEnd as Readable).readableEnded && !file.writableEnded;
  const feeds = (source: object): boolean =>
    (source as { _readableState?: { pipes: Writable[] } })._readableState?.pipes.some(
      (next) => !next.destroyed && (!(next instanceof Transform) || isRead(next)),
    ) === true;
  const isRead = (stream: Readable): boolean =>
    feeds(stream) || stream.readableFlowing === true || stream.listenerCount('readable') > 0;
  return !isRead(file);
}

const isInPipeline = (file: Writable): boolean => file.rawListeners('finish').some(({ name }) => name === 'onfinish');

/** When one end of a `pipe()` closes early, Node leaves the other open for ever. */
export function install(breaker: Breaker): void {
  function watchFile(file: fs.ReadStream | fs.WriteStream, target: string, otherEnd: Readable | Writable): void {
    const context = watchedContext();
    // Without `autoClose` the descriptor is the host's to close, and the stream never says when.
    if (!context || file.destroyed || watched.has(file) || (file as { autoClose?: boolean }).autoClose === false)
      return;
    watched.add(file);
    const task = openTask(newTask(context, 'stream', target, 'flowing'));
    if (!task) return;
    const flowed = breaker.guard(() => task.tick());
    task.watcher = {
      onCancel: () => intercept(file, file instanceof fs.ReadStream ? 'push' : 'write', flowed),
      doubt: () => (isLeftOpen(file, otherEnd) ? undefined : 'in-use'),
      stop: (_, error) => void (file as Readable).on('error', () => {}).destroy(error),
    };
    // A stream also destroys itself when it is done.
    intercept(
      file,
      'destroy',
      breaker.guard((_, [error]) => {
        const done = file instanceof fs.ReadStream ? file.readableEnded : file.writableFinished;
        task.end(done ? 'finished' : (error as NodeJS.ErrnoException | undefined)?.syscall ? 'failed' : 'aborted');
      }),
    );
  }

  const onPipe = breaker.whileOn((source: Readable, destination: Writable, options?: { end?: boolean }) => {
    // A copy from file to file is one piece of work.
    if (source instanceof fs.ReadStream) return watchFile(source, 'fs.ReadStream', destination);
    // With `end: false` the file is shared, as a log is. `pipeline()` passes that too, having first listened for its end.
    if (destination instanceof fs.WriteStream && (options?.end !== false || isInPipeline(destination)))
      watchFile(destination, 'fs.WriteStream', source);
  });

  patchBefore(Readable.prototype, 'pipe', (self, args) => onPipe(self, args[0], args[1]));
}
