import { cpSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { blocksOf, PAGES, scriptsOf, splitImports } from '../support/docs.mjs';
import { HOSTS, ROOT } from '../support/paths.mjs';
import { runHeavy, start } from '../support/processes.mjs';

const blocks = (language) => PAGES.flatMap((page) => blocksOf(page)).filter((block) => block.language === language);

/** A fragment becomes the body of a function. One that begins with a file's name is that file. */
function fileFor({ page, line, code }) {
  const named = /^\/\/ (?:src\/(\S+\.ts)|\S+\.(cjs))\n/.exec(code);
  const name = `${page.replaceAll(/\W/g, '-')}-${line}`;
  if (named) return [named[1] ? `src/${named[1]}` : `${name}.cts`, code];
  const { imports, body } = splitImports(code);
  const app = code.includes('postcancel/express') ? "import('express').Express" : "import('fastify').FastifyInstance";
  return [`${name}.mts`, `${imports}declare const app: ${app};\nexport async function example() {\n${body}}`];
}

test("the docs' code compiles in a strict TypeScript project", async () => {
  const folder = mkdtempSync(join(HOSTS, 'docs-'));
  cpSync(join(ROOT, 'dist'), join(folder, 'src'), { recursive: true, filter: (file) => !/\.js(on)?$/.test(file) });
  // One that names a .js file is plain JavaScript, and has a test that runs it.
  const examples = PAGES.flatMap((page) => scriptsOf(page))
    .filter(({ code }) => !/^\/\/ \S+\.js\n/.test(code))
    .map((block) => fileFor(block));
  const files = [
    ...examples,
    ['names.d.mts', readFileSync(join(ROOT, 'test/docs/names.d.ts'))],
    // Shows that the compiler looks at these files at all.
    ['control.mts', 'export const wrong: number = await currentScope().spawn("a", () => "text");'],
  ];
  for (const [name, source] of files) writeFileSync(join(folder, name), source);
  // NestJS brings a second Fastify, and a user has only one.
  const paths = { fastify: [join(ROOT, 'node_modules/fastify/fastify.d.ts')] };
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'nodenext',
    types: ['node'],
    paths,
  };
  writeFileSync(join(folder, 'package.json'), '{}');
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: files.map(([name]) => name) }));
  const { stdout } = await runHeavy(join(ROOT, 'node_modules/.bin/tsc'), ['-p', '.'], { cwd: folder });
  expect(examples.length).toBeGreaterThan(20);
  expect(stdout.split('\n').filter(Boolean)).toEqual([expect.stringMatching(/^control\.mts.*TS2322/)]);
});

test("the docs' shell, YAML and JSON parse", async () => {
  for (const { code, page, line } of blocks('sh'))
    expect((await start('bash', ['-n', '-c', code]).done).stderr, `${page}:${line}`).toBe('');
  for (const { code, page, line } of blocks('yaml'))
    expect(
      parseAllDocuments(code).flatMap(({ errors }) => errors),
      `${page}:${line}`,
    ).toEqual([]);
  for (const { code } of blocks('json')) expect(JSON.parse(code)).toBeTypeOf('object');
});
