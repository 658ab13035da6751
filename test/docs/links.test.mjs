import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { PAGES } from '../support/docs.mjs';
import { ROOT } from '../support/paths.mjs';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');
const prose = (page) => read(page).replaceAll(/^ *```[^]*?^ *```$/gm, '');

/** As GitHub makes them. */
const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.*)$|<a id="([^"]+)"/gm)].map(
    ([, heading, id]) =>
      id ??
      heading
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
  );

const leadsSomewhere = (file, anchor) => existsSync(join(ROOT, file)) && (!anchor || anchorsOf(file).includes(anchor));

test('every link between the docs leads somewhere', () => {
  const links = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!http)([^#)]*)#?([^)]*)\)/g)].map(([, file, anchor]) => ({
      page,
      file: file ? join(dirname(page), file) : page,
      anchor,
    })),
  );
  expect(links.length).toBeGreaterThan(50);
  expect(links.filter(({ file, anchor }) => !leadsSomewhere(file, anchor))).toEqual([]);
});

test('links to the released docs still work', () => {
  const released = Object.entries(JSON.parse(read('test/docs/released-anchors.json')));
  const links = released.flatMap(([file, anchors]) => anchors.split(' ').map((anchor) => [file, anchor]));
  expect(links.filter((link) => !leadsSomewhere(...link))).toEqual([]);
});

test('the manual has at most 19,000 words', () => {
  const isTableRule = (word) => word === '|' || word === '---';
  expect(
    PAGES.flatMap((page) => read(page).split(/\s+/)).filter((word) => !isTableRule(word)).length,
  ).toBeLessThanOrEqual(19_000);
});
