import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { foldersToInstall, npmCommand, runsEveryTest, testFolders } from '../../scripts/platform.mjs';
import { ROOT } from '../support/paths.mjs';

const SYSTEMS = ['darwin arm64', 'darwin x64', 'win32 x64', 'linux arm64', 'linux x64'];
const systemOf = (name, env = {}) => ({
  platform: name.split(' ')[0],
  arch: name.split(' ')[1],
  env,
  execPath: 'node',
});

test('the tests that start services run here', ({ skip }) => {
  const advice = `Only the unit tests run on ${process.platform}. The others need Linux. TEST_ALL=1 tries them anyway.`;
  if (!runsEveryTest(process)) console.warn(advice);
  skip(!runsEveryTest(process), advice);
  expect(testFolders(process), advice).toContain('integration');
});

test.for(SYSTEMS)('on %s, nothing that must be installed is built for another system', (name) => {
  const system = systemOf(name);
  const allows = (list, value) =>
    !list || [list].flat().some((one) => one === value || (one.startsWith('!') && one !== `!${value}`));
  const refused = ['.', ...foldersToInstall(system)].flatMap((folder) =>
    Object.entries(JSON.parse(readFileSync(join(ROOT, folder, 'package-lock.json'), 'utf8')).packages)
      .filter(([, { optional, os, cpu }]) => !optional && !(allows(os, system.platform) && allows(cpu, system.arch)))
      .map(([path]) => path),
  );
  expect(refused).toEqual([]);
  expect(testFolders(system).includes('preload')).toBe(system.platform === 'linux');
});

test('npm is started by its own script, or on Windows through a shell', () => {
  const script = String.raw`C:\Program Files\nodejs\node_modules\npm\bin\npm-cli.js`;
  expect(
    [systemOf('win32 x64', { npm_execpath: script }), systemOf('win32 x64'), systemOf('darwin arm64')].map((system) =>
      npmCommand(system, ['ci']),
    ),
  ).toEqual([
    ['node', [script, 'ci'], {}],
    ['npm ci', [], { shell: true }],
    ['npm', ['ci'], {}],
  ]);
});
