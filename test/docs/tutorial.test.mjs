import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { blocksOf } from '../support/docs.mjs';
import { copyOfCheckout, withoutNpmVariables } from '../support/install.mjs';
import { freePort, needs, runHeavy, scratchFolder, start, until } from '../support/processes.mjs';

const side = (diff, dropped) => diff.replaceAll(new RegExp(`^\\${dropped}.*\n`, 'gm'), '').replaceAll(/^./gm, '');

test('the tutorial works as typed, with free ports', { timeout: 600_000 }, async (context) => {
  needs(context, 'curl');
  const ports = { 3000: await freePort(), 4000: await freePort(), 19_464: await freePort() };
  const onFreePorts = (text) => text.replaceAll(/\b(3000|4000|19464)\b/g, (port) => ports[port]);
  const [clone, cwd] = ((folder) => [join(folder, 'clone'), join(folder, 'chat-tutorial')])(scratchFolder());
  renameSync(copyOfCheckout(), clone);
  const env = {
    ...withoutNpmVariables(),
    npm_config_prefer_offline: true,
    npm_config_audit: false,
    POSTCANCEL_PORT: ports[19_464],
  };
  const edit = (name, change) => writeFileSync(join(cwd, name), change(readFileSync(join(cwd, name), 'utf8')));
  const run = ({ code }) => start('bash', ['-ec', onFreePorts(code)], { cwd, env });
  async function serve(block) {
    const server = run(block);
    await until(() => server.output.stdout.includes('listening'));
    return server;
  }
  const [setUp, model, service, leave, findings, failing, ...rest] = blocksOf('docs/tutorial.md');

  expect(await runHeavy('bash', ['-ec', setUp.code], { cwd: clone, env })).toMatchObject({ code: 0 });
  for (const name of ['chat.mjs', 'model.mjs']) edit(name, onFreePorts);
  await serve(model);
  const chat = await serve(service);
  expect((await run(leave).done).code).toBe(28);
  await expect
    .poll(async () => JSON.parse((await run(findings).done).stdout).findings, { interval: 300 })
    .toMatchObject([{ site: expect.stringContaining('chat.mjs:9:'), llm: { costUsd: expect.any(Number) } }]);
  await chat.stop();
  expect(await run(failing).done).toMatchObject({ code: 1, stdout: expect.stringContaining('chat.mjs:9') });

  for (const { code } of rest.slice(0, -1)) edit('chat.mjs', (text) => text.replace(side(code, '+'), side(code, '-')));
  expect(await run(rest.at(-1)).done).toMatchObject({ code: 0, stdout: expect.stringContaining('PASS') });
});
