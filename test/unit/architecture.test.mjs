import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/paths.mjs';

const SRC = join(ROOT, 'src');

/** The top-level folders, or packages, that a folder's files import. */
function importsOf(folder) {
  const files = readdirSync(join(SRC, folder), { recursive: true }).filter((file) => file.endsWith('.ts'));
  return new Set(
    files.flatMap((file) =>
      [...readFileSync(join(SRC, folder, file), 'utf8').matchAll(/(?:from |require\()'([^']+)'/g)].map(([, name]) =>
        name.startsWith('.') ? join(folder, dirname(file), name).split('/')[0] : name,
      ),
    ),
  );
}

test('the ledger imports nothing', () => {
  expect([...importsOf('ledger')]).toEqual(['ledger']);
});

test.for(['protocols', 'routes', 'probes', 'llm', 'sites', 'scope', 'relay', 'core'])(
  '%s knows of no reporter and no command line',
  (folder) => {
    expect(['report', 'agent', 'check', 'cli'].filter((name) => importsOf(folder).has(name))).toEqual([]);
  },
);

test('reporters know of no probe or protocol', () => {
  expect(
    ['probes', 'protocols', 'routes', 'agent', 'check', 'cli'].filter((name) => importsOf('report').has(name)),
  ).toEqual([]);
});
