import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { expect, test } from 'vitest';
import { built, ROOT } from '../support/paths.mjs';

const SRC = join(ROOT, 'src');
const read = (file) => readFileSync(join(SRC, file), 'utf8');
const FILES = readdirSync(SRC, { recursive: true })
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.ts'));
const folderOf = (file) => (file.includes('/') ? file.split('/')[0] : 'entry points');

/** From the lowest to the highest, as the docs list them. */
const ORDER = [
  ...[...readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8').matchAll(/^\|[^|]*\| `([\w-]+)\/` \|/gm)].map(
    ([, name]) => name,
  ),
  'entry points',
];

/** The files, or packages, that a file imports. Those that are only types are left out unless asked for. */
function importsOf(file, { types = false } = {}) {
  const found = read(file).matchAll(/^(?:import|export) (type )?[^;]*?from '([^']+)'|require\('([^']+)'\)/gm);
  return [...found]
    .filter(([, isType]) => types || !isType)
    .map(([, , imported, required]) => imported ?? required)
    .filter((name) => !name.endsWith('.json'))
    .map((name) => {
      const path = join(dirname(file), name);
      return name.startsWith('.') ? (existsSync(join(SRC, `${path}.ts`)) ? `${path}.ts` : `${path}/index.ts`) : name;
    });
}

const ownImportsOf = (file, options) => importsOf(file, options).filter((name) => FILES.includes(name));

const importsFrom = (folder) =>
  FILES.filter((file) => folderOf(file) === folder).flatMap((file) =>
    importsOf(file, { types: true }).map((name) => (FILES.includes(name) ? folderOf(name) : name)),
  );

test('the docs give every folder its place in the order', () => {
  expect(ORDER.toSorted()).toEqual([...new Set(FILES.map((file) => folderOf(file)))].toSorted());
});

test('a folder imports only those before it, types included', () => {
  const upwards = FILES.flatMap((file) =>
    ownImportsOf(file, { types: true })
      .filter((imported) => ORDER.indexOf(folderOf(imported)) > ORDER.indexOf(folderOf(file)))
      .map((imported) => `${file} imports ${imported}`),
  );
  expect(upwards).toEqual([]);
});

test('there is no ring of run-time imports, however late they load', () => {
  const cleared = new Set();
  const rings = [];
  function visit(file, path) {
    if (path.includes(file)) return void rings.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (cleared.has(file)) return;
    for (const imported of ownImportsOf(file)) visit(imported, [...path, file]);
    cleared.add(file);
  }
  for (const file of FILES) visit(file, []);
  expect(rings).toEqual([]);
});

test('the ledger imports nothing', () => {
  expect([...new Set(importsFrom('ledger'))]).toEqual(['ledger']);
});

test('reporters know of no probe or protocol, and patch nothing of the host but its exit', () => {
  expect(['probes', 'protocols', 'routes', 'tasks'].filter((name) => importsFrom('report').includes(name))).toEqual([]);
  expect(FILES.filter((file) => folderOf(file) === 'report' && /patching\//.test(read(file)))).toEqual([
    'report/exit.ts',
  ]);
});

test('scopes need no probe, and no probe needs another', () => {
  expect(importsFrom('scope')).not.toContain('probes');
  const probeOf = (file) => /^probes\/(platform|libraries)\/[\w-]+/.exec(file)?.[0];
  const tangled = FILES.filter(
    (file) => probeOf(file) && ownImportsOf(file).some((name) => probeOf(name) && probeOf(name) !== probeOf(file)),
  );
  expect(tangled).toEqual([]);
});

test("only the ledger touches the ledger's books", () => {
  const reaching = FILES.filter(
    (file) => folderOf(file) !== 'ledger' && /\w[!?]?\.(books|account)\b|ledger\/(aftermath|orphans)'/.test(read(file)),
  );
  expect(reaching).toEqual([]);
});

test('every probe has its line in the list, and its name in the reference', () => {
  const files = ['platform', 'libraries'].flatMap((kind) =>
    readdirSync(join(SRC, 'probes', kind)).map((name) => `./${kind}/${name.replace('.ts', '')}`),
  );
  expect(
    read('probes/list.ts')
      .match(/\.\/(platform|libraries)\/[\w-]+/g)
      .toSorted(),
  ).toEqual(files.toSorted());
  const [row] = /^\| `POSTCANCEL_DISABLE`.*/m.exec(readFileSync(join(ROOT, 'docs/reference.md'), 'utf8'));
  expect(built('probes/list').PROBES.filter(({ name }) => !row.includes(`\`${name}\``))).toEqual([]);
});

test("the agent takes Node's functions only from `natives`, so that it calls none that the host has replaced", () => {
  const inHost = FILES.filter((file) => !/^(natives|check|cli)\/|^testing/.test(file));
  const direct =
    /^import \{[^}]*\b[a-z]\w*(?<!constants|isMainThread|parentPort|workerData)[, ][^}]*\} from 'node:(fs|os|crypto|zlib|util|url|dns|http2|worker_threads|diagnostics_channel)'/m;
  const calls = /\b(process\.nextTick|Math\.random|Date\.now)\(/;
  const withoutTypes = (file) => read(file).replaceAll(/\btype \w+,? ?/g, '');
  expect(
    inHost.filter((file) => !file.includes('browser/') && (direct.test(withoutTypes(file)) || calls.test(read(file)))),
  ).toEqual([]);
});
