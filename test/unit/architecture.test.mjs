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
  ...[...readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8').matchAll(/^\| `([\w-]+)\/` \|/gm)].map(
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
  FILES.filter((file) => file.startsWith(`${folder}/`)).flatMap((file) => importsOf(file, { types: true }));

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

test('there is no ring of imports, types included, however late they load', () => {
  const cleared = new Set();
  const rings = [];
  function visit(file, path) {
    if (path.includes(file)) return void rings.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (cleared.has(file)) return;
    for (const imported of ownImportsOf(file, { types: true })) visit(imported, [...path, file]);
    cleared.add(file);
  }
  for (const file of FILES) visit(file, []);
  expect(rings).toEqual([]);
});

test('the ledger imports nothing', () => {
  expect([...new Set(importsFrom('ledger').map((file) => folderOf(file)))]).toEqual(['ledger']);
});

test('reporters know of no probe or protocol, and patch nothing of the host but its exit', () => {
  expect(importsFrom('report').filter((file) => /^observe\/(probes|requests|routes|tasks)\//.test(file))).toEqual([]);
  expect(FILES.filter((file) => folderOf(file) === 'report' && /patching\//.test(read(file)))).toEqual([
    'report/exit.ts',
  ]);
});

test('scopes need no probe, and no probe needs another', () => {
  expect(importsFrom('scope').filter((file) => file.startsWith('observe/probes/'))).toEqual([]);
  const probeOf = (file) => /^observe\/probes\/(platform|libraries)\/[\w-]+/.exec(file)?.[0];
  const tangled = FILES.filter(
    (file) => probeOf(file) && ownImportsOf(file).some((name) => probeOf(name) && probeOf(name) !== probeOf(file)),
  );
  expect(tangled).toEqual([]);
});

const filesThat = (matches) => FILES.filter((file) => matches(read(file), file));

test("only the ledger touches a task's life or a request's tracker, and nobody casts a view back to its record", () => {
  const insides = /\w[!?]?\.(tracker|life)\b|ledger\/(cancel|late-tasks|schedule|work-time|rules\/(?!kept))/;
  expect(filesThat((text, file) => folderOf(file) !== 'ledger' && insides.test(text))).toEqual([]);
  expect(filesThat((text) => / as (readonly )?(Task|RequestRecord|Cancellation)\b/.test(text))).toEqual([]);
  expect(filesThat((text, file) => folderOf(file) === 'report' && text.includes('subscribeToAct'))).toEqual([]);
});

/** The imported values that a file assigns into or adds to. That is a way back up which no import shows. */
function filledIn(text) {
  const names = [...text.matchAll(/^import \{([^}]*)\} from '\./gm)].flatMap(([, list]) => list.match(/\w+/g));
  const fills = (name) =>
    new RegExp(`(?<![.\\w])${name}(\\.\\w+ (\\?\\?|\\|\\|)?= |\\.(push|unshift)\\()|Object\\.assign\\(${name},`).test(
      text,
    );
  return names.filter((name) => fills(name));
}

test('a lower layer is reached from above only through a port, and all ports are wired in one file', () => {
  expect(filledIn("import { hooks } from './low';\nhooks.onThing = () => {};")).toEqual(['hooks']);
  // How the agent was loaded is plain data, which only `agent/` sets.
  const fills = FILES.flatMap((file) => filledIn(read(file)).map((name) => `${folderOf(file)} fills in ${name}`));
  expect([...new Set(fills)]).toEqual(['agent fills in state']);
  expect(filesThat((text, file) => /^export let /m.test(text) && !file.endsWith('/ports.ts'))).toEqual([]);
  const connectors = filesThat((_, file) => file.endsWith('/ports.ts')).flatMap((file) =>
    read(file).match(/\bconnect[A-Z]\w+/g),
  );
  const wiring = filesThat(
    (text, file) => !file.endsWith('/ports.ts') && connectors.some((name) => text.includes(name)),
  );
  expect(wiring).toEqual(['agent/wiring.ts']);
});

test("the ledger's thresholds are all in one file", () => {
  expect(filesThat((text, file) => folderOf(file) === 'ledger' && /const \w+_MS = /.test(text))).toEqual([
    'ledger/thresholds.ts',
  ]);
});

test('every probe has its name in the reference', () => {
  const [row] = /^\| `POSTCANCEL_DISABLE`.*/m.exec(readFileSync(join(ROOT, 'docs/reference.md'), 'utf8'));
  expect(built('observe/probes/manifest').PROBES.filter(({ name }) => !row.includes(`\`${name}\``))).toEqual([]);
});

test('probes patch, listen and guard only through the kernel', () => {
  const byHand =
    /\b(patch\w*|intercept|holderOf|onPackage\w*|onAddon|onBuiltin|onEmitterClass|follow|applyIn|Breaker|subscribe)\b(?![\w/-])/;
  const importedBy = (text) => [...text.matchAll(/^import \{([^}]*)\}/gm)].map(([, names]) => names).join();
  expect(byHand.test(importedBy("import { type Method, patchBefore } from './patch';"))).toBe(true);
  const isProbe = (file) => /^observe\/probes\/\w+\//.test(file);
  expect(filesThat((text, file) => isProbe(file) && byHand.test(importedBy(text)))).toEqual([]);
});

test.for([
  ['names stop mode', /stop ?mode|POSTCANCEL_STOP|config\.stop/i, /^(observe|kernel)\//, 'stop'],
  // The LLM parser destroys only its own decompressors.
  ['aborts anything', /^[^/\n]*(\.(destroy|abort|halt)|\bkill)!?\(/m, /^(observe\/(?!llm)|kernel)/, 'cancel'],
])('no file of observe/ or kernel/ %s', ([, pattern, observers, whoDoes]) => {
  const files = filesThat((text) => pattern.test(text));
  expect(files.map((file) => folderOf(file))).toContain(whoDoes);
  expect(files.filter((file) => observers.test(file))).toEqual([]);
});

test("the agent takes Node's functions only from `natives`, so that it calls none that the host has replaced", () => {
  const inHost = FILES.filter((file) => !/^(check|fix|cli)\/|^testing|^base\/natives/.test(file));
  const direct =
    /^import \{[^}]*\b[a-z]\w*(?<!constants|isMainThread|parentPort|workerData)[, ][^}]*\} from 'node:(fs|os|crypto|zlib|util|url|dns|http2|worker_threads|diagnostics_channel)'/m;
  const calls = /\b(process\.nextTick|Math\.random|Date\.now)\(/;
  const withoutTypes = (file) => read(file).replaceAll(/\btype \w+,? ?/g, '');
  expect(
    inHost.filter((file) => !file.includes('browser/') && (direct.test(withoutTypes(file)) || calls.test(read(file)))),
  ).toEqual([]);
});
