// Runs vitest with these arguments, and reports which lines of src/ ran, in the tests and in the services that they start.
// c8 takes the bundles' modules that never load for covered, so V8's ranges are mapped here.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { eachMapping, TraceMap } from '@jridgewell/trace-mapping';

const path = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const raw = path('coverage/raw');

rmSync(path('coverage'), { recursive: true, force: true });
const vitest = [path('node_modules/vitest/vitest.mjs'), 'run', ...process.argv.slice(2)];
const env = { ...process.env, NODE_V8_COVERAGE: raw };
const { status } = spawnSync(process.execPath, vitest, { cwd: path('.'), stdio: 'inherit', env });

/** By URL. `ran` has a 1 for each character that any process ran. */
const built = new Map(
  readdirSync(path('dist'), { recursive: true })
    .map((name) => join(path('dist'), name))
    .filter((file) => file.endsWith('.js') && existsSync(`${file}.map`))
    .map((file) => [file, readFileSync(file, 'utf8')])
    .map(([file, text]) => [pathToFileURL(file).href, { file, text, ran: new Uint8Array(text.length) }]),
);

function scriptsIn(name) {
  try {
    return JSON.parse(readFileSync(join(raw, name), 'utf8')).result;
  } catch {
    // Its process was killed as it wrote.
    return [];
  }
}

for (const name of readdirSync(raw)) {
  for (const { url, functions } of scriptsIn(name)) {
    const ran = built.get(url)?.ran;
    if (!ran) continue;
    const here = new Uint8Array(ran.length);
    // Inner ranges come after those around them.
    for (const { startOffset, endOffset, count } of functions.flatMap(({ ranges }) => ranges))
      here.fill(count > 0 ? 1 : 0, startOffset, endOffset);
    for (let at = 0; at < ran.length; at++) ran[at] |= here[at];
  }
}

/** By source file, then by line: whether any of that line's code ran. */
const sources = new Map();
for (const { file, text, ran } of built.values()) {
  const lineStarts = [0, ...[...text.matchAll(/\n/g)].map(({ index }) => index + 1)];
  const map = new TraceMap(readFileSync(`${file}.map`, 'utf8'));
  eachMapping(map, ({ source, originalLine, generatedLine, generatedColumn }) => {
    const at = lineStarts[generatedLine - 1] + generatedColumn;
    const name = source && relative(path('.'), resolve(dirname(file), source)).replaceAll('\\', '/');
    // Closing brackets and comments are no code.
    if (!name?.startsWith('src/') || !/[\w#'"`]/.test(text[at] ?? '')) return;
    const lines = sources.get(name) ?? sources.set(name, new Map()).get(name);
    lines.set(originalLine, lines.get(originalLine) || ran[at]);
  });
}

const folders = {};
for (const [name, lines] of sources) {
  for (const key of [name.split('/').length > 2 ? name.split('/')[1] : 'entry points', 'all']) {
    const row = (folders[key] ??= { lines: 0, ran: 0 });
    row.lines += lines.size;
    row.ran += [...lines.values()].filter(Boolean).length;
    row.percent = Math.round((100 * row.ran) / row.lines);
  }
}
const { all, ...parts } = folders;
console.table({ ...parts, all });

const record = ([name, lines]) => `SF:${name}\n${[...lines].map((line) => `DA:${line}\n`).join('')}end_of_record\n`;
writeFileSync(path('coverage/lcov.info'), [...sources].map(record).join(''));
rmSync(raw, { recursive: true });
console.log('Each line is in coverage/lcov.info.');
process.exit(status);
