// Runs across processes. Each has three keys, beside those of jobs, which older versions never read:
// `run:HASH` is its owner's lease, with its wait and a proof. `:cancel` holds that proof once it is cancelled, and
// `:client` is a client's lease.
import { createHash, randomBytes } from '../../base/natives';
import type { ScheduledCall } from '../../ledger/types';
import { after } from '../../runtime/clock';
import type { RunDirectory } from '../runs';
import type { Presence, Published, Run } from '../runs/run';
import { type Connection, UNREACHABLE } from './connection';
import type { Inbox } from './inbox';

const ENTRY = /^(\d+):([\w-]{22})$/;
const RENEW_MS = { least: 50, most: 1000 };
/** A lease outlasts a renewal that is this late. */
const SLACK_MS = 2000;
const OWNERS_LEASE_MS = 5000;
/** For an owner that has lost its connection for a while. */
const CANCEL_KEPT_MS = 300_000;

/** What the runs use of their relay. */
export interface RelayParts {
  connection: Connection;
  inbox: Inbox;
  prefix: string;
  lookUp(key: string): Promise<unknown>;
  sendCancel(key: string, proof: string, keptMs: number): Promise<void>;
}

/** Keeps a run's key for as long as its owner lives, and writes it again if Redis has lost it. */
class OwnersLease {
  #timer: ScheduledCall | undefined;
  #isOver = false;
  /** The entry of an older run of the same id. Its owner's last renewal may have crossed this one's first write. */
  readonly #displaced: Promise<unknown>;

  constructor(
    private readonly connection: Connection,
    private readonly key: string,
    private readonly entry: string,
  ) {
    this.#displaced = connection.send('GET', key);
    this.#write();
  }

  end(): void {
    const { connection, key, entry } = this;
    this.#isOver = true;
    this.#timer?.cancel();
    // A newer run may have taken the id. Expiring the key needs no right beyond `SET`.
    void connection
      .sendIfOpen('GET', key)
      .then((now) => String(now) === entry && connection.sendIfOpen('SET', key, 'over', 'PX', '1'));
  }

  #write(): void {
    void this.connection.sendIfOpen('SET', this.key, this.entry, 'PX', String(OWNERS_LEASE_MS));
    this.#renewLater();
  }

  #renewLater(): void {
    this.#timer = after(RENEW_MS.most, () => void this.#renew());
  }

  async #renew(): Promise<void> {
    const found = await this.connection.sendIfOpen('GET', this.key);
    const known = [this.entry, String(await this.#displaced)];
    const isTakenOver = ENTRY.test(String(found)) && !known.includes(String(found));
    if (this.#isOver || isTakenOver) return;
    if (typeof found === 'symbol') this.#renewLater();
    else this.#write();
  }
}

export class RelayedRuns implements RunDirectory {
  constructor(private readonly relay: RelayParts) {}

  publish(id: string, run: Run): Published {
    const { connection, inbox } = this.relay;
    const [key, proof] = [this.#keyOf(id), randomBytes(16).toString('base64url')];
    const stopWaiting = inbox.add({ key: `${key}:cancel`, proof, onCancel: () => run.cancel('client-cancel') });
    const owners = new OwnersLease(connection, key, `${Math.ceil(run.withinMs)}:${proof}`);
    return {
      async presence(): Promise<Presence> {
        const lease = await connection.sendIfOpen('GET', `${key}:client`);
        if (lease === UNREACHABLE) return 'unknown';
        return (['attached', 'served'] as const).find((state) => String(lease) === `${state}:${proof}`) ?? 'none';
      },
      withdraw() {
        stopWaiting();
        owners.end();
      },
    };
  }

  async attach(id: string): Promise<((wasServed: boolean) => void) | undefined> {
    const found = await this.#find(id);
    if (!found) return undefined;
    const { key, proof, withinMs } = found;
    const lease = (state: Presence, ms: number): void =>
      void this.relay.connection.send(
        'SET',
        `${key}:client`,
        `${state}:${proof}`,
        'PX',
        String(Math.max(RENEW_MS.least * 2, ms)),
      );
    let timer: ScheduledCall | undefined;
    function renew(): void {
      lease('attached', withinMs + SLACK_MS);
      timer = after(Math.max(RENEW_MS.least, Math.min(RENEW_MS.most, withinMs / 3)), renew);
    }
    renew();
    return (wasServed) => {
      if (timer) lease(wasServed ? 'served' : 'attached', withinMs);
      timer?.cancel();
      timer = undefined;
    };
  }

  async cancel(id: string): Promise<boolean> {
    const found = await this.#find(id);
    if (found) void this.relay.sendCancel(`${found.key}:cancel`, found.proof, CANCEL_KEPT_MS);
    return found !== undefined;
  }

  #keyOf(id: string): string {
    return `${this.relay.prefix}run:${createHash('sha256').update(id).digest('base64url')}`;
  }

  async #find(id: string): Promise<{ key: string; proof: string; withinMs: number } | undefined> {
    const key = this.#keyOf(id);
    const [, withinMs, proof] = ENTRY.exec(String(await this.relay.lookUp(key))) ?? [];
    return proof ? { key, proof, withinMs: Number(withinMs) } : undefined;
  }
}
