// What `postcancel fix` writes at one call. `§` marks the column that V8 gives.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { writeProgram } from '../support/host.mjs';
import { built, library, ROOT } from '../support/paths.mjs';
import { needs, scratchFolder } from '../support/processes.mjs';

const { changeAt } = built('fix/change');
const { applied } = built('fix/text');
const { classicCompiler } = built('fix/compiler/classic');
const COMPILERS = {
  5: classicCompiler(library('typescript5')),
  6: classicCompiler(library('typescript6')),
  7: built('fix/compiler').compilerAt(ROOT),
};

function change(name, marked, { version = 7, library: caller = null } = {}) {
  const offset = marked.indexOf('§');
  const source = marked.replace('§', '');
  const path = writeProgram(source, { name });
  const outcome = changeAt(COMPILERS[version], { path, source, offset, library: caller });
  return outcome.edits ? applied(source, outcome.edits) : outcome.reason;
}

const IMPORT = "import { currentSignal } from 'postcancel';\n";

describe.for([5, 6, 7])('with TypeScript %i', (version) => {
  test('quotes, tabs, line ends and comments are kept', () => {
    const before =
      '// é😀\r\nconst os = require("os") // why\r\n§fetch(os.hostname(), {\r\n\tmethod: "GET" // how\r\n})\r\n';
    expect(change('app.cjs', before, { version })).toBe(
      '// é😀\r\nconst os = require("os") // why\r\nconst { currentSignal } = require("postcancel")\r\nfetch(os.hostname(), {\r\n\tmethod: "GET", // how\r\n\tsignal: currentSignal()\r\n})\r\n',
    );
  });

  test('a variable leads to its call, and a Request brings its own signal', () => {
    const before =
      "export async function POST(request: Request) {\n  const reply = fetch('/a');\n  return §await reply;\n}\n";
    expect(change('app.mts', before, { version })).toBe(
      before.replace('§', '').replace("'/a'", "'/a', { signal: request.signal }"),
    );
  });
});

test.for([
  [
    'a timeout',
    "§fetch('/', { signal: AbortSignal.timeout(5) });",
    "fetch('/', { signal: currentSignal(AbortSignal.timeout(5)) });",
  ],
  [
    'a shorthand',
    "export const f = (signal) => §fetch('/', { signal });",
    "export const f = (signal) => fetch('/', { signal: currentSignal(signal) });",
  ],
  [
    'options of the caller',
    "export const f = (init) => §fetch('/', init);",
    "export const f = (init) => fetch('/', { ...init, signal: currentSignal(init?.signal) });",
  ],
  [
    'a spread',
    "export const f = (init = {}) => §fetch('/', { ...init });",
    "export const f = (init = {}) => fetch('/', { ...init, signal: currentSignal(init.signal) });",
  ],
  [
    'a Request',
    "const r = new Request('/'); §fetch(r);",
    "const r = new Request('/'); fetch(r, { signal: currentSignal(r.signal) });",
  ],
  ['a chain', "§await (await fetch('/', {})).text();", "await (await fetch('/', { signal: currentSignal() })).text();"],
])('the signal is combined with %s', ([, before, after]) => {
  expect(change('app.mjs', before)).toBe(IMPORT + after);
});

test.for([
  [
    "import { exec } from 'node:child_process';",
    "§exec('ls', () => {});",
    "exec('ls', { signal: currentSignal() }, () => {});",
  ],
  [
    "import { setTimeout } from 'node:timers/promises';",
    '§setTimeout(5);',
    'setTimeout(5, undefined, { signal: currentSignal() });',
  ],
  ["import axios from 'axios';", "axios.§post('/');", "axios.post('/', undefined, { signal: currentSignal() });"],
  [
    "import { execa } from 'execa';",
    "§execa('ls', ['-l']);",
    "execa('ls', ['-l'], { cancelSignal: currentSignal() });",
  ],
  [
    "import { GoogleGenAI } from '@google/genai';",
    "new GoogleGenAI({}).models.§generateContent({ model: 'm', contents: 'c', config: { seed: 1 } });",
    "new GoogleGenAI({}).models.generateContent({ model: 'm', contents: 'c', config: { seed: 1, abortSignal: currentSignal() } });",
  ],
])('the types say where it goes: %s', ([imports, before, after]) => {
  expect(change('app.mts', `${imports}\n${before}`)).toBe(`${imports}\n${IMPORT}${after}`);
});

test('a library that takes a controller gets one, and an import that is there is extended', () => {
  const start = 'declare function ask(call: { options?: { abortController?: AbortController } }): void;\n';
  expect(change('app.mts', `import { keep } from 'postcancel';\n${start}§ask({});`)).toBe(
    `import { keep, currentController } from 'postcancel';\n${start}ask({ options: { abortController: currentController() } });`,
  );
});

test("the import goes below a shebang and a directive, and Fastify's own signal is not used", () => {
  const route = "require('fastify')().get('/', (request) => §fetch('/'));";
  expect(change('app.cjs', `#!/usr/bin/env node\n'use strict';\n${route}`)).toBe(
    `#!/usr/bin/env node\n'use strict';\nconst { currentSignal } = require('postcancel');\n${route.replace("§fetch('/'", "fetch('/', { signal: currentSignal() }")}`,
  );
});

test.for([
  ["import ollama from 'ollama';\nollama.§chat({ model: 'm' });", /By its types, `ollama.chat` takes no signal/],
  ['export const f = (client) => client.§ask();', /`client.ask` has no types/],
  ["const options = () => new Request('/');\n§fetch('/', options());", /not written out/],
  ["const currentSignal = 1;\n§fetch('/');", /type error/],
])('what cannot be changed gets its reason: %s', ([source, reason]) => {
  expect(change('app.mjs', source)).toMatch(reason);
});

test.for([
  ['node_modules/x/index.js', 'fetch(url);', /dependency/],
  ['dist/app.js', 'fetch(url);', /generated/],
  ['app.js', 'fetch(url);\n//# sourceMappingURL=app.js.map', /generated/],
  ['client.ts', '// @generated\nfetch(url);', /generated/],
])('%s is never touched', ([name, text, reason]) => {
  const folder = scratchFolder();
  execFileSync('mkdir', ['-p', join(folder, name, '..')]);
  for (const [file, content] of [
    ['package.json', '{}'],
    [name, text],
  ])
    writeFileSync(join(folder, file), content);
  expect(new (built('fix/sources').Sources)().open(join(folder, name))).toMatch(reason);
});

test('git applies the diff between any two texts', (context) => {
  const [git, cwd] = [needs(context, 'git'), scratchFolder()];
  const text = fc
    .array(fc.constantFrom('a\n', 'b\n', 'c\r\n', '\n', 'd'), { minLength: 1, maxLength: 30, size: 'max' })
    .map((lines) => lines.join(''));
  fc.assert(
    fc.property(text, text, (before, after) => {
      fc.pre(before !== after);
      writeFileSync(join(cwd, 'file'), before);
      execFileSync(git, ['apply', '--whitespace=nowarn'], {
        cwd,
        input: `FAIL Some words.\n\n${built('fix/diff').diffOf('file', before, after)}`,
      });
      expect(readFileSync(join(cwd, 'file'), 'utf8')).toBe(after);
    }),
    { seed: 37, numRuns: 60 },
  );
});
