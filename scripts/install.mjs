import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { npmCommand } from './platform.mjs';

/** Runs `npm ci` in a folder of this repository, unless its lockfile is the one that was last installed there. */
export async function installIfStale(folder) {
  const cwd = fileURLToPath(new URL(`../${folder}`, import.meta.url));
  const lockfile = readFileSync(`${cwd}/package-lock.json`, 'utf8');
  const stamp = `${cwd}/node_modules/.installed-lock.json`;
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lockfile) return;
  console.log(`Installing ${folder}`);
  const flags = ['--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund', '--loglevel=error'];
  const [command, args, options] = npmCommand(process, ['ci', ...flags]);
  const [code, signal] = await once(spawn(command, args, { ...options, cwd, stdio: 'inherit' }), 'exit');
  if (code !== 0) throw new Error(`npm ci in ${folder} ended with ${signal ?? code}.`);
  writeFileSync(stamp, lockfile);
}
