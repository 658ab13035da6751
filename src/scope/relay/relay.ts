import { countDrop } from '../../base/diagnostics/drops';
import { logLimited } from '../../base/diagnostics/log';
import { printable } from '../../base/text/printable';
import { pause } from '../../runtime/clock';
import { storage } from '../../runtime/context/context';
import { assertDuration, assertTask, CancelError } from '../errors';
import type { ScopeNode } from '../node';
import { createNode, nodeOf } from '../place';
import { scopeTracer } from '../ports';
import { beginRoot } from '../roots';
import { currentScope, runBody } from '../run';
import { shareRunsThrough } from '../runs';
import type { ExecutionScope } from '../scope';
import { Connection, type RedisClient, UNREACHABLE } from './connection';
import { FinishedJobs, OPEN } from './finished';
import { Inbox } from './inbox';
import { RelayedRuns } from './runs';
import { keyOf, newToken, proofOf, readToken, type RelayToken } from './token';

export interface RelayOptions {
  /** How long a token stays good. It must cover the job's time in the queue, with its retries. The default is a day. */
  ttlMs?: number;
  /** The start of the keys' and the channel's names. The default is `postcancel:`. */
  prefix?: string;
}

const RETRY_MS = 1000;
const MAX_TRIES = 60;
const MAX_TOKENS_A_SCOPE = 1000;
const MAX_RETRYING = 10_000;
/** The queue may deliver a job before its token's key has been written. */
const SECOND_LOOK_MS = 100;

/** Carries cancels from requests to their jobs. Make one with `createRelay`. */
export class Relay {
  readonly #connection: Connection;
  readonly #inbox: Inbox;
  readonly #finished: FinishedJobs;
  readonly #prefix: string;
  readonly #ttlMs: string;
  readonly #issued = new WeakMap<ScopeNode, Set<RelayToken>>();
  readonly #cancelled = new WeakSet<RelayToken>();
  #retrying = 0;

  /** @internal */
  constructor(client: RedisClient, { ttlMs = 86_400_000, prefix = 'postcancel:' }: RelayOptions) {
    assertDuration('ttlMs', Number.isFinite(ttlMs) ? ttlMs : NaN);
    this.#connection = new Connection(client);
    this.#prefix = prefix;
    this.#ttlMs = String(Math.max(1, Math.ceil(ttlMs)));
    this.#inbox = new Inbox(this.#connection, `${prefix}cancel`);
    this.#finished = new FinishedJobs(this.#connection, prefix, Number(this.#ttlMs));
    shareRunsThrough(
      new RelayedRuns({
        connection: this.#connection,
        inbox: this.#inbox,
        prefix,
        lookUp: (key) => this.#lookUp(key),
        sendCancel: (key, proof, keptMs) => this.#sendCancel(key, proof, String(keptMs)),
      }),
    );
  }

  /** A token to put in a job. The job is cancelled if the current scope is. This never waits for Redis. */
  token(): RelayToken {
    const { signal } = currentScope();
    const context = storage.getStore()!;
    const node = nodeOf(context)!;
    const route = printable(context.request!.currentRoute());
    const token = newToken(route, scopeTracer?.traceparent(context), Number(this.#ttlMs));
    if (signal.aborted) {
      void this.#cancel(token);
      return token;
    }
    void this.#connection.send('SET', this.#prefix + keyOf(token), OPEN, 'PX', this.#ttlMs, 'NX');
    // A step that has ended well no longer follows its parent, but its job must still hear of the client's leaving.
    for (let scope: ScopeNode | undefined = node; scope; scope = scope.parent) this.#tokensOf(scope).add(token);
    return token;
  }

  /**
   * Runs a job in a scope that is joined to the token's request. If that is already cancelled, `fn` still runs, with a
   * signal that has aborted. With a token that is missing, malformed or unknown, the job runs unlinked.
   */
  async join<Result>(token: unknown, name: string, fn: (scope: ExecutionScope) => Result): Promise<Awaited<Result>> {
    assertTask('join', name, fn);
    const link = readToken(token);
    if (!link) return this.#runUnlinked(name, fn, 'malformed');
    const [key, proof] = [this.#prefix + keyOf(link), proofOf(link)];
    let node: ScopeNode | undefined;
    let cancelled = false;
    const onCancel = (): void => {
      cancelled = true;
      node?.cancel(new CancelError('client-gone', 'The request that started this job was cancelled.'));
    };
    const stopWaiting = this.#inbox.add({ key, proof, onCancel, isJob: true });
    let retiring: Promise<void> | undefined;
    try {
      const state = await this.#lookUp(key);
      if (state === null && !(await this.#finished.mayInclude(link)) && !cancelled) {
        stopWaiting();
        return await this.#runUnlinked(name, fn, 'unknown');
      }
      const job = (node = createNode(name, undefined, {}, beginRoot('job', link.route, link.traceparent)));
      const result = await runBody(job, (scope) =>
        job.launch(
          'job',
          name,
          () => {
            // Times count from when this process heard, so no clock is compared with another's.
            if (cancelled || String(state) === proof) onCancel();
            return fn(scope);
          },
          undefined,
        ),
      );
      // A job that has failed, or was cancelled, leaves its key for its retries.
      node = undefined;
      if (!cancelled) retiring = this.#finished.add(link, key, proof, () => cancelled);
      return result;
    } finally {
      if (retiring) void retiring.then(stopWaiting);
      else stopWaiting();
    }
  }

  /** Closes the relay's own connection now. It also does so by itself, within two seconds of the last job. */
  close(): void {
    this.#inbox.close();
  }

  /** The tokens to cancel with a scope. A long session keeps only its latest. */
  #tokensOf(scope: ScopeNode): Set<RelayToken> {
    let tokens = this.#issued.get(scope);
    if (!tokens) {
      const issued = (tokens = new Set<RelayToken>());
      this.#issued.set(scope, issued);
      scope.signal.addEventListener('abort', () => issued.forEach((token) => void this.#cancel(token)), { once: true });
    }
    if (tokens.size >= MAX_TOKENS_A_SCOPE && tokens.delete(tokens.values().next().value!)) countDrop('relay');
    return tokens;
  }

  async #lookUp(key: string): Promise<unknown> {
    const state = await this.#connection.send('GET', key);
    if (state !== null) return state;
    await pause(SECOND_LOOK_MS, true);
    return this.#connection.send('GET', key);
  }

  #runUnlinked<Result>(name: string, fn: (scope: ExecutionScope) => Result, why: string): Promise<Awaited<Result>> {
    countDrop('relay');
    logLimited(
      'warn',
      () => ({ job: printable(name) }),
      `The job's token is ${why}, so it runs unlinked: no cancel will reach it.`,
    );
    return runBody(createNode(name, undefined, {}), fn);
  }

  async #cancel(token: RelayToken): Promise<void> {
    if (this.#cancelled.has(token)) return;
    this.#cancelled.add(token);
    await this.#sendCancel(this.#prefix + keyOf(token), proofOf(token), this.#ttlMs);
  }

  /** The key is for a job that starts later, and the message for one that is running. */
  async #sendCancel(key: string, proof: string, keptMs: string): Promise<void> {
    for (let tries = 1; ; tries++) {
      const replies = await Promise.all([
        this.#connection.send('SET', key, proof, 'PX', keptMs),
        this.#connection.send('PUBLISH', `${this.#prefix}cancel`, proof),
      ]);
      if (!replies.includes(UNREACHABLE)) return;
      if (tries >= MAX_TRIES || this.#retrying >= MAX_RETRYING) return countDrop('relay');
      this.#retrying++;
      await pause(RETRY_MS);
      this.#retrying--;
    }
  }
}
