// Writes where a signal goes in each known library, by the rule of `postcancel fix`: npm run signal-options
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { installIfStale } from '../install.mjs';
import { CALLS } from './calls.mjs';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const OUTPUT = join(ROOT, 'src/report/findings/signal-options.ts');
const load = createRequire(import.meta.url);
const { changeAt } = load('../../dist/fix/change.js');
const { compilerAt } = load('../../dist/fix/compiler/index.js');
const { applied } = load('../../dist/fix/text.js');

// The libraries that no test runs are installed here.
const FOLDERS = ['test/libraries', 'scripts/signal-options'];
await Promise.all(FOLDERS.map((folder) => installIfStale(folder)));
const DECLARED = 'export function currentSignal(): AbortSignal; export function currentController(): AbortController;';

function optionOf({ packages, call, source }) {
  const reasons = [];
  for (const folder of FOLDERS.map((name) => join(ROOT, name, 'node_modules/.scratch'))) {
    mkdirSync(join(folder, 'node_modules/postcancel'), { recursive: true });
    writeFileSync(join(folder, 'node_modules/postcancel/index.d.ts'), DECLARED);
    writeFileSync(join(folder, 'node_modules/postcancel/package.json'), '{ "types": "index.d.ts" }');
    const offset = source.length - call.length + call.indexOf('(') - 1;
    const { edits, reason } = changeAt(compilerAt(ROOT), {
      path: join(folder, 'call.mts'),
      source,
      offset,
      library: null,
    });
    rmSync(folder, { recursive: true });
    if (!edits) {
      reasons.push(reason);
      continue;
    }
    const changed = applied(source, edits).split('\n').at(-1);
    const [, holder, name, value] = /(?:(\w+): \{ )?(\w+): (current\w+\(\))/.exec(changed);
    const option = holder ? `\`${name}\` inside its \`${holder}\`` : `its \`${name}\` option`;
    return { packages, option, value, call: changed };
  }
  console.error(`${packages} is left out. ${reasons.join(' ')}`);
  process.exitCode = 1;
  return undefined;
}

const text = `// Written by \`npm run signal-options\`, from each library's own types.

export interface SignalOption {
  /** A regular expression. */
  packages: string;
  option: string;
  value: string;
  call: string;
}

export const SIGNAL_OPTIONS: SignalOption[] = ${JSON.stringify(CALLS.map((call) => optionOf(call)).filter(Boolean))};`;
writeFileSync(OUTPUT, await format(text, { ...(await resolveConfig(OUTPUT)), filepath: OUTPUT }));
