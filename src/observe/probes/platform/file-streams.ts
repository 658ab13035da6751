import fs from 'node:fs';
import { Readable, type Writable } from 'node:stream';
import { LooseRef } from '../../../base/loose-ref';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Task, TaskWatcher } from '../../../ledger/task';
import { watchedContext } from '../../../runtime/context/context';
import type { FileHandle } from '../../handles';
import { newTask, openTask } from '../../tasks/open';

type File = fs.ReadStream | fs.WriteStream;

const watched = new WeakSet<object>();

const isInPipeline = (file: Writable): boolean => file.rawListeners('finish').some(({ name }) => name === 'onfinish');

/** A stream that is left open can be collected. Its descriptor then stays open for ever, and so its task stays held. */
class FileWatcher implements TaskWatcher, FileHandle {
  readonly runsOn = 'file';
  readonly #file: LooseRef<File>;
  readonly #otherEnd: LooseRef<Readable | Writable>;

  constructor(file: File, otherEnd: Readable | Writable) {
    this.#file = new LooseRef(file);
    this.#otherEnd = new LooseRef(otherEnd);
  }

  get file(): File | undefined {
    return this.#file.get();
  }

  get otherEnd(): Readable | Writable | undefined {
    return this.#otherEnd.get();
  }

  onCancel(task: Task): void {
    probe.tap(this.file!, this.file instanceof fs.ReadStream ? 'push' : 'write', () => task.tick());
    this.#file.loosen();
    this.#otherEnd.loosen();
  }
}

function watchFile(file: File, target: string, otherEnd: Readable | Writable): void {
  const context = watchedContext();
  // Without `autoClose` the descriptor is the host's to close, and the stream never says when.
  if (!context || file.destroyed || watched.has(file) || (file as { autoClose?: boolean }).autoClose === false) return;
  watched.add(file);
  const task = newTask(context, 'stream', target, 'flowing');
  task.watcher = new FileWatcher(file, otherEnd);
  if (!openTask(task)) return;
  // A stream also destroys itself when it is done.
  probe.tap(file, 'destroy', (self, [error]) => {
    const done = self instanceof fs.ReadStream ? self.readableEnded : self.writableFinished;
    task.end(done ? 'finished' : (error as NodeJS.ErrnoException | undefined)?.syscall ? 'failed' : 'aborted');
  });
}

function pipe(source: Readable, args: unknown[]): void {
  const [destination, options] = args as [Writable, { end?: boolean }?];
  // A copy from file to file is one piece of work.
  if (source instanceof fs.ReadStream) return watchFile(source, 'fs.ReadStream', destination);
  // With `end: false` the file is shared, as a log is. `pipeline()` passes that too, having first listened for its end.
  if (destination instanceof fs.WriteStream && (options?.end !== false || isInPipeline(destination)))
    watchFile(destination, 'fs.WriteStream', source);
}

/** When one end of a `pipe()` closes early, Node leaves the other open for ever. */
export const probe: Probe = defineProbe({
  name: 'streams',
  aliases: ['stream'],
  install: () => probe.wrap(Readable.prototype, 'pipe', pipe),
});
