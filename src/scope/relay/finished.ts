// A token's key says that the token is known, and holds its cancel. Once its job has succeeded, the key expires soon.
// Another job may still come with that token. It needs no key to be cancelled, since a cancel writes one.
import { now } from '../../base/time/now';
import { realDateNow } from '../../base/time/real-timers';
import { nextTurn } from '../../runtime/clock';
import type { Connection } from './connection';
import type { RelayToken } from './token';

export const OPEN = 'open';
/** For a next job on a worker of an older version, which takes a token with no key for an unknown one. */
const KEPT_AFTER_JOB_MS = 60_000;

export class FinishedJobs {
  /** One key for all tokens. Without it, a missing key means a wrong prefix, another Redis or lost data. */
  readonly #marker: string;
  #markedAt = -Infinity;

  constructor(
    private readonly connection: Connection,
    prefix: string,
    private readonly ttlMs: number,
  ) {
    this.#marker = `${prefix}finished`;
  }

  /** Whether a token that has no key may have lost it to a job that has finished. */
  async mayInclude({ expiresAt = 0 }: RelayToken): Promise<boolean> {
    return expiresAt > realDateNow() && (await this.connection.send('GET', this.#marker)) !== null;
  }

  /**
   * Its commands leave at once, before the host can close its client. A cancel that crosses them is overwritten, and
   * so it is put back. `wasCancelled` says whether one has been heard of.
   */
  async add({ expiresAt = 0 }: RelayToken, key: string, proof: string, wasCancelled: () => boolean): Promise<void> {
    const { connection } = this;
    const leftMs = Math.ceil(expiresAt - realDateNow());
    if (leftMs <= KEPT_AFTER_JOB_MS) return;
    if (now() - this.#markedAt > KEPT_AFTER_JOB_MS) {
      this.#markedAt = now();
      void connection.sendIfOpen('SET', this.#marker, '1', 'PX', String(2 * Math.max(leftMs, this.ttlMs)));
    }
    const [before] = await Promise.all([
      connection.sendIfOpen('GET', key),
      connection.sendIfOpen('SET', key, OPEN, 'PX', String(KEPT_AFTER_JOB_MS), 'XX'),
    ]);
    await nextTurn();
    if (String(before) === proof || wasCancelled())
      await connection.sendIfOpen('SET', key, proof, 'PX', String(leftMs));
  }
}
