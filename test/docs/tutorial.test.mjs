import { copyFileSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { blocksOf } from '../support/docs.mjs';
import { pack, withoutNpmVariables } from '../support/install.mjs';
import { freePort, needs, runHeavy, scratchFolder, start, until } from '../support/processes.mjs';

test('the tutorial works as typed, from the tarball alone, on other ports', { timeout: 600_000 }, async (context) => {
  needs(context, 'curl');
  const [cwd, env] = [
    scratchFolder(),
    { ...withoutNpmVariables(), npm_config_prefer_offline: true, npm_config_audit: false },
  ];
  const [setUp, ports, model, service, leave, findings, fix, diff, check] = blocksOf('docs/tutorial.md');
  const free = [await freePort(), await freePort(), await freePort()];
  const exports = ports.code.replaceAll(/\d+/g, () => free.pop());
  const run = ({ code }) => start('bash', ['-ec', `${exports}\n${code}`], { cwd, env });
  async function serve(block) {
    const server = run(block);
    await until(() => server.output.stdout.includes('listening'));
    return server;
  }

  const tarball = await pack();
  copyFileSync(tarball, join(cwd, basename(tarball)));
  expect(await runHeavy('bash', ['-ec', setUp.code], { cwd, env })).toMatchObject({ code: 0 });
  await serve(model);
  const chat = await serve(service);
  expect((await run(leave).done).code).toBe(28);
  await expect
    .poll(async () => JSON.parse((await run(findings).done).stdout).findings, { interval: 300 })
    .toMatchObject([{ site: expect.stringContaining('chat.mjs:9:'), llm: { costUsd: expect.any(Number) } }]);
  await chat.stop();

  const { code, stdout } = await run(fix).done;
  expect(
    [
      code,
      stdout
        .match(/^[+-](?![+-]).*\n/gm)
        ?.join('')
        .trim(),
    ],
    stdout,
  ).toEqual([0, diff.code.trim()]);
  expect(readFileSync(join(cwd, 'chat.mjs'), 'utf8')).toContain('signal: currentSignal()');
  expect(await run(check).done).toMatchObject({ code: 0, stdout: expect.stringContaining('PASS') });
});
