import { extras, type Worth } from '../../base/budget';
import { countDrop } from '../../base/diagnostics/drops';
import { asExtra } from '../../base/own-time';
import { now } from '../../base/time/now';

/** One body may take this long, so that it cannot use up the budget of all the others. */
const MOST_MS = 250;

/** The CPU time that parsing one body may take. Once it has been refused, the rest of that body is not parsed. */
export class Allowance {
  isSpent = false;
  #usedMs = 0;

  /** `isLongShot`: the body probably has no tokens to tell, so leaving some of it unread is no loss to count. */
  constructor(private readonly isLongShot = false) {}

  /** `isFree`: this step is taken whatever is left. False if the step was not taken. */
  spend(asked: Worth, isFree: boolean, step: () => void): boolean {
    const [startedAt, worth] = [now(), this.isLongShot ? 'sample' : asked];
    if (!isFree && (this.#usedMs > MOST_MS || !extras.take(worth, startedAt))) this.giveUp();
    if (this.isSpent) return false;
    asExtra(worth, step);
    this.#usedMs += now() - startedAt;
    return true;
  }

  get usedMs(): number {
    return this.#usedMs;
  }

  giveUp(): void {
    if (!this.isSpent && !this.isLongShot) countDrop('parsing');
    this.isSpent = true;
  }
}
