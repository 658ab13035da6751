/** One statement on one connection, as far as cancelling it goes. Each driver fills this in from its own internals. */
export interface Statement {
  /** Takes it out of the connection's queue and fails it. False if it is not waiting there. */
  dequeue(error: unknown): boolean;
  /** Whether it is what the server is working on. */
  isRunning(): boolean;
  /** The driver sends later statements without waiting for this one's answer. */
  readonly pipelined: boolean;
  /** The statement has given rows, on a server that ends some killed reads early and reports success. */
  readonly mayBePartial?: boolean;
  /** The socket on which its answer will come. */
  readonly socket: { pause(): unknown; resume(): unknown; isPaused(): boolean };
  /** Asks the server to cancel, on a new connection. It calls `sending` just before the request leaves. */
  requestCancel(sending: () => void): CancelRequest;
  /** Closes the statement's connection for good. */
  abandonConnection(): void;
}

export interface CancelRequest {
  /** Resolves once the server has acted on it. */
  done: Promise<unknown>;
  close(): void;
}
