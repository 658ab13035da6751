import type { ScheduledCall } from '../../ledger/types';
import { after } from '../../runtime/clock';
import type { Connection } from './connection';

/** Keys are also polled, for a cancel that was published while the subscription was down. */
const POLL_MS = 1000;

export interface Waiter {
  key: string;
  proof: string;
  onCancel(): void;
  /** A worker that shuts down lets its jobs end. Nothing waits for a run. */
  isJob?: boolean;
}

/** The worker's end: the jobs that are waiting to hear of a cancel. */
export class Inbox {
  readonly #byProof = new Map<string, Set<Waiter>>();
  #stopListening: (() => void) | undefined;
  #poll: ScheduledCall | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly channel: string,
  ) {}

  /** Returns the way to stop waiting. */
  add(waiter: Waiter): () => void {
    const waiters = this.#byProof.get(waiter.proof) ?? new Set();
    this.#byProof.set(waiter.proof, waiters.add(waiter));
    this.#stopListening ??= this.connection.listen(
      this.channel,
      (proof) => this.#deliver(proof),
      () => void this.#checkAll(),
    );
    this.#poll ??= after(POLL_MS, () => void this.#tick());
    return () => {
      if (waiters.delete(waiter) && waiters.size === 0) this.#byProof.delete(waiter.proof);
    };
  }

  close(): void {
    this.#poll?.cancel();
    this.#stopListening?.();
    this.#poll = this.#stopListening = undefined;
  }

  #deliver(proof: string): void {
    for (const waiter of this.#byProof.get(proof) ?? []) waiter.onCancel();
  }

  async #checkAll(): Promise<void> {
    const checks = [...this.#byProof].map(async ([proof, [waiter]]) => {
      if (String(await this.connection.sendIfOpen('GET', waiter!.key)) === proof) this.#deliver(proof);
    });
    await Promise.all(checks);
  }

  async #tick(): Promise<void> {
    // An idle worker holds no connection of ours, so nothing of ours keeps it from exiting.
    const hasJob = (): boolean => [...this.#byProof.values()].some(([waiter]) => waiter!.isJob);
    if (this.#byProof.size === 0 || (this.connection.isClosed && !hasJob())) return this.close();
    const poll = this.#poll;
    await this.#checkAll();
    if (this.#poll === poll) this.#poll = after(POLL_MS, () => void this.#tick());
  }
}
