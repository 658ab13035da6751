// A healthy request holds a few of the host's objects in case it is cancelled: its handlers' promises, its timers and
// its last writes. Weak references to them would cost every request. So one that stays open lets go of them later.
import { TIDY_MS } from './thresholds';
import type { Clock } from './types';

const TIDIED_AT_A_TIME = 500;

type IsPending = (promise: object) => boolean;

/** A link in a ring, which a request enters and leaves with no allocation and no look-up. */
export class Untidy {
  #before: Untidy | undefined;
  #after: Untidy | undefined;

  static ring(): Untidy {
    const head = new Untidy();
    return (head.#before = head.#after = head);
  }

  get next(): Untidy | undefined {
    return this.#after;
  }

  /** True if it should be tidied again. */
  tidy(_isPending: IsPending): boolean {
    return false;
  }

  listBefore(head: Untidy): void {
    this.#before = head.#before;
    this.#after = head;
    head.#before = head.#before!.#after = this;
  }

  unlist(): void {
    if (!this.#after) return;
    this.#after.#before = this.#before;
    this.#before!.#after = this.#after;
    this.#before = this.#after = undefined;
  }
}

/** The open requests that have taken hold of something since they were last tidied. */
export class Tidying {
  #ring = Untidy.ring();
  #isDue = false;

  constructor(
    private readonly clock: Clock,
    private readonly isPending: IsPending,
  ) {}

  add(request: Untidy): void {
    if (request.next) return;
    request.listBefore(this.#ring);
    if (this.#isDue) return;
    this.#isDue = true;
    this.clock.after(TIDY_MS, () => {
      const due = this.#ring;
      [this.#ring, this.#isDue] = [Untidy.ring(), false];
      this.#tidy(due);
    });
  }

  #tidy(ring: Untidy): void {
    for (let tidied = 0; tidied < TIDIED_AT_A_TIME; tidied++) {
      const request = ring.next!;
      if (request === ring) return;
      request.unlist();
      if (request.tidy(this.isPending)) this.add(request);
    }
    this.clock.soon(() => this.#tidy(ring));
  }
}
