export type Protocol = 'http1' | 'http2' | 'grpc' | 'websocket' | 'operation' | 'scope' | 'job';

export type TaskKind =
  | 'http'
  | 'llm'
  | 'db'
  | 'socket'
  | 'websocket'
  | 'timer'
  | 'interval'
  | 'process'
  | 'worker'
  | 'browser'
  | 'threadpool'
  | 'stream'
  | 'listener'
  | 'subscription'
  | 'pool'
  | 'queue'
  | 'spawn'
  | 'job'
  | 'handler';

export type Ending = 'aborted' | 'finished' | 'failed' | 'expired';

/**
 * `client-gone` is a disconnect, `client-cancel` a client's own request to stop, and `closed` a session's end.
 * With the others the service gave up.
 */
export type CancelReason =
  'client-gone' | 'client-cancel' | 'closed' | 'deadline' | 'timed-out' | 'manual' | 'destroyed';

/**
 * When an open task is evidence of work:
 * - `running`: all the time.
 * - `ticking`: at each tick.
 * - `waiting`, a timer: if its firing leads to some.
 * - `unproven`, such as a write that may expect no answer: once it is proved, or its answer moves the request on.
 * - `inferred`: whenever work shows that nothing else explains.
 * - `flowing`, such as a file: at each tick. Left idle, it is held.
 * - `held`, such as a borrowed connection: never. Left idle, it is held.
 * - `queued`, a job that waits its turn: never.
 */
export type TaskMode = 'running' | 'ticking' | 'waiting' | 'unproven' | 'inferred' | 'flowing' | 'held' | 'queued';

/** `unknown` for a handler that gives no promise. */
export type HandlerState = 'unknown' | 'pending' | 'returned';

/** How a task was found to serve others: by direct evidence, or because only one request ever needed to start it. */
export type Sharing = 'seen' | 'once';

/** What stop mode did to a task: aborted it, or kept it from being sent. */
export type StopAction = 'stopped' | 'refused';

/** What a call does to the world outside. `unknown` counts as a write. */
export type Effect = 'read' | 'write' | 'unknown';

/** An effect that is worked out only when somebody asks. */
export interface LazyEffect {
  get(): Effect;
  /** The call is over. What is not known by now stays unknown. */
  settle(): void;
}

/** What a probe knows of a task beyond its kind, and the advice depends on. */
export type Hint = 'descendants' | 'cursor' | 'pooled' | 'remote-job' | 'session' | 'mutation' | 'read-in-transaction';

/** Whether the call was given an `AbortSignal`. `unknown` where a probe cannot tell. */
export type SignalUse = 'none' | 'passed' | 'unknown';

export interface ScheduledCall {
  cancel(): void;
}

/** `collected`: nothing refers to it any more, so it can never settle. */
export type PromiseState = 'pending' | 'settled' | 'collected';

/** One of the host's promises, followed without keeping it alive. */
export interface WatchedPromise extends ScheduledCall {
  readonly state: PromiseState;
  /** When it settled. For one that had settled before it was watched, when the watch began. */
  readonly changedAt: number;
}

/** All times are milliseconds on one monotonic clock. */
export interface Clock {
  now(): number;
  after(ms: number, callback: () => void): ScheduledCall;
  /** Runs the callback once the current turn of the event loop is over. */
  soon(callback: () => void): void;
}

/** `template` comes from code, so there are few. `path` comes from a client, and `unmatched` was answered with a 404. */
export type RouteSource = 'template' | 'path' | 'unmatched';

/** Where a call was made, as far as it is known. The ledger only carries it. */
export interface Origin {
  /** `file:line:column` in the user's code, or null. */
  readonly site: string | null;
  /** Whether the call itself stands in a dependency. */
  readonly inLibrary: boolean;
  /** `package@version/file:line` of the dependency that made the call, or null. */
  readonly librarySite: string | null;
  /** The dependency in which the call itself stands, be it only a generic client. */
  readonly package: string | null;
  /** The outermost dependency on the way to the call: the one that the user's code called. */
  readonly callee: string | null;
  /** The `await` that waits for the call, where the line of the call itself has been found from that. */
  readonly awaitedAt?: string | undefined;
  /** A source map is being read, and until then the rest is empty. */
  readonly isPending?: boolean;
}

export interface TokenCount {
  tokens: number;
  accuracy: 'reported' | 'estimated';
}

export interface Spend {
  provider: string;
  model: string;
  /** Where they are known: the names in the request and in the answer. */
  models?: { requested: string | undefined; answered: string | undefined };
  /** Closing the call's socket is known to end its bill. */
  stopsAtAbort?: boolean;
  /** `unknown` when the bytes could not be read: that is not zero. */
  input: TokenCount | 'unknown';
  output: TokenCount | 'unknown';
  /** Undefined for a model with no price. */
  costUsd: number | undefined;
  /** Whether an abort at the cancel would have saved the money. `by-endpoint`: only a call that cancels the job. */
  avoidable: 'yes' | 'no' | 'unknown' | 'by-endpoint';
}

/** What the services behind a followed call have said of it. */
export interface Downstream {
  /** Empty if no report came. */
  services: { service: string; route: string }[];
  wrote: boolean;
  /** Every service that was asked has told all of its cost. */
  isComplete: boolean;
  /** What they used after the cancel. */
  spends: Spend[];
}

/** What a whole LLM call has cost, wasted or not. */
export interface WholeBill {
  spend: Spend;
  /** False if it has been counted for itself before, and comes again only to stand for others. */
  isOwn: boolean;
  /** How many calls like it were not read, and are taken to have cost the same. */
  standsFor: number;
}
