import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from './paths.mjs';
import { runHeavy, scratchFolder } from './processes.mjs';

/** Without what `npm test` has put in the environment, which would point npm back at this checkout. */
export const withoutNpmVariables = () =>
  Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
  );

async function npm(cwd, args, atEnd) {
  const env = withoutNpmVariables();
  const { code, stderr } = await runHeavy(
    'npm',
    [...args, '--no-audit', '--no-fund', '--prefer-offline'],
    { cwd, env },
    atEnd,
  );
  if (code !== 0) throw new Error(`npm ${args.join(' ')} failed:\n${stderr}`);
}

/** The files that git knows of or would add, as a repository of their own. Packing there leaves this `dist` alone. */
export function copyOfCheckout(atEnd) {
  const copy = scratchFolder(atEnd);
  const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
    encoding: 'utf8',
  }).split('\0');
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(copy, file));
  for (const args of [
    ['init'],
    ['add', '.'],
    ['-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'copy'],
  ])
    execFileSync('git', args, { cwd: copy, stdio: 'pipe' });
  return copy;
}

export async function pack(atEnd) {
  const copy = copyOfCheckout(atEnd);
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  await npm(copy, ['pack'], atEnd);
  return join(
    copy,
    readdirSync(copy).find((name) => name.endsWith('.tgz')),
  );
}

/** A project outside the checkout that depends on the package. */
export async function projectWith(spec, atEnd) {
  const folder = scratchFolder(atEnd);
  writeFileSync(
    join(folder, 'package.json'),
    JSON.stringify({ private: true, scripts: { start: 'node service.cjs' } }),
  );
  await npm(folder, ['install', spec], atEnd);
  return {
    folder,
    write(name, source) {
      mkdirSync(join(folder, name, '..'), { recursive: true });
      writeFileSync(join(folder, name), source);
      return join(folder, name);
    },
  };
}
