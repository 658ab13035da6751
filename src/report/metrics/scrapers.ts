// `increase()` misses the value at which a series first appears, and a route's first spike is just that. So each
// Prometheus is shown a new counter at zero before it is shown its value. Anybody else sees the value at once.
import { RecentMap } from '../../base/recent-map';

/** Prometheus sends this with every scrape, and so do the agents that are built on its scraper. */
const SCRAPE_HEADER = 'x-prometheus-scrape-timeout-seconds';
/** The two servers of a pair look like one if they share an address, as behind a sidecar. They take turns. */
const ZEROS = 2;
/** A scraper that comes later than this finds old counters, whose totals would pass for a spike. */
const YOUNG_MS = 5 * 60_000;
/** Beyond this many, the addresses are probably changing. A zero after a value would count that value twice. */
const MAX_SCRAPERS_FROM_START = 4;
const MAX_SCRAPERS = 32;

export interface Reader {
  address: string | undefined;
  header(name: string): string | undefined;
}

export class Scrapers {
  /** The times of each one's latest scrapes. */
  readonly #scrapes = new RecentMap<string, number[]>(MAX_SCRAPERS);

  /** Notes a scrape at this age of the process. Counters created after the time that it gives are to be shown at zero. */
  zerosAfter(reader: Reader | undefined, time: number): number {
    const timeout = reader?.header(SCRAPE_HEADER);
    if (timeout === undefined) return Infinity;
    const key = [reader!.address, timeout, reader!.header('user-agent')].join().slice(0, 200);
    const seesAll = time < YOUNG_MS && this.#scrapes.size < MAX_SCRAPERS_FROM_START;
    const scrapes = this.#scrapes.get(key) ?? Array<number>(ZEROS).fill(seesAll ? -Infinity : time);
    this.#scrapes.set(key, [...scrapes.slice(1), time]);
    return scrapes[0]!;
  }
}
