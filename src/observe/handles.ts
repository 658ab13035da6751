// What a task runs on, as its watcher shows it. Observers only keep these up to date, and never act on them.
import type { ChildProcess } from 'node:child_process';
import type { ReadStream, WriteStream } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import type { Meter } from './llm/meter';

/** The private fields of a timer that are read. A fake timer has none of them. */
export interface Timeout {
  _onTimeout: ((...args: unknown[]) => unknown) | null | undefined;
  _idleTimeout: number;
  _destroyed: boolean;
  hasRef(): boolean;
}

export interface HttpHandle {
  readonly runsOn: 'http';
  /** The client's own request or stream. It is kept only while a gate is connected. */
  readonly transport: { client: 'undici' | 'http1' | 'http2'; request: object } | undefined;
  readonly meter: Meter | undefined;
  readonly userAgent: string | undefined;
  /** If it is found to be a read, that is sure enough to act on. */
  readonly canBeProven: boolean;
  /** It starts, follows or cancels a remote job, which runs on without its socket. */
  readonly isAboutJob: boolean;
  readonly isSent: boolean;
  readonly isAnswering: boolean;
  /** By the host's own signal. */
  readonly wasAborted: boolean;
  /** Settles whether it is an LLM's call, if its body is known. */
  confirm(): void;
  end(ending: 'aborted'): void;
}

export interface ProcessTreeView {
  readonly isAlive: boolean;
  /** `visit` gets each living member before its children are listed. False if the walk was cut short. */
  walk(visit?: (pid: number) => void): boolean;
}

export interface ChildHandle {
  readonly runsOn: 'child';
  readonly child: ChildProcess | undefined;
  readonly tree: ProcessTreeView | undefined;
  readonly hasExited: boolean;
  /** Whoever signals the tree says here whether that reached every member, and hears of later ones. */
  signalled: { reachedAll: boolean; onNewcomers(): void } | undefined;
}

export interface FileHandle {
  readonly runsOn: 'file';
  /** Each is undefined once it has been collected. */
  readonly file: ReadStream | WriteStream | undefined;
  readonly otherEnd: Readable | Writable | undefined;
}

export type Driver = 'pg' | 'mysql2';

export type Handle =
  | HttpHandle
  | ChildHandle
  | FileHandle
  | { readonly runsOn: 'timer'; readonly timer: Timeout }
  /** A statement that has one answer. */
  | { readonly runsOn: 'statement'; readonly driver: Driver }
  /** `isForStatement`: the pool's own `query` is waiting, and has stated its effect. */
  | { readonly runsOn: 'pool-wait'; readonly isForStatement: boolean }
  | {
      readonly runsOn: 'lease';
      readonly driver: Driver | undefined;
      readonly pool: object;
      readonly connection: object;
    };

export const handleOf = ({ watcher }: { watcher: object | undefined }): Handle | undefined =>
  watcher && 'runsOn' in watcher ? (watcher as Handle) : undefined;
