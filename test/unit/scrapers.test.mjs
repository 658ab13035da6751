import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { Scrapers } = built('report/metrics/scrapers');
const prometheus = (address) => ({ address, header: (name) => (name.startsWith('x-prometheus') ? '10' : 'P') });

/** What each scrape, at these seconds, shows of a counter that was created at `createdAt`. */
const shown = (scrapers, reader, createdAt, seconds) =>
  seconds.map((second) => (createdAt * 1000 > scrapers.zerosAfter(reader, second * 1000) ? 0 : 'value'));

test('a new counter is shown at zero twice, and never again', () => {
  const scrapers = new Scrapers();
  shown(scrapers, prometheus('a'), 0, [10, 20, 30]);
  expect(shown(scrapers, prometheus('a'), 35, [40, 50, 60, 70])).toEqual([0, 0, 'value', 'value']);
});

test('each of two servers sees the zero, however their scrapes fall', () => {
  const scrapers = new Scrapers();
  expect(shown(scrapers, prometheus('a'), 1, [2, 3, 4, 5])).toEqual([0, 0, 'value', 'value']);
  expect(shown(scrapers, prometheus('b'), 1, [60, 120, 180])).toEqual([0, 0, 'value']);
});

test('a server that comes late sees old counters as they are, so that they make no spike', () => {
  expect(shown(new Scrapers(), prometheus('a'), 1, [3600, 3615])).toEqual(['value', 'value']);
});

test('a scraper whose address keeps changing soon sees values', () => {
  const scrapers = new Scrapers();
  const seen = [...'abcdefgh'].flatMap((address, at) => shown(scrapers, prometheus(address), 1, [2 + at]));
  expect(seen).toEqual([0, 0, 0, 0, 'value', 'value', 'value', 'value']);
});

test('any other client sees the value at once', () => {
  expect(shown(new Scrapers(), { address: 'a', header: () => undefined }, 1, [2])).toEqual(['value']);
});
