// The change is found from a real leak of each library, and then ends that leak.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { FIXABLE_CALLS } from '../support/fixable-calls.mjs';
import { serve, writeProgram } from '../support/host.mjs';
import { built, ROOT } from '../support/paths.mjs';
import { sharedMariadb, sharedPostgres } from '../support/servers.mjs';
import { startUpstream } from '../support/upstream.mjs';

const [postgres, mysql] = [sharedPostgres(), sharedMariadb()];

const SERVER = `import { createServer } from 'node:http';
  const routes = await Promise.all(Array.from({ length: ${FIXABLE_CALLS.length} }, (_, at) => import('./' + at + '.mjs')));
  createServer((req, res) => routes[req.url.split('-')[1].length - 1].default().catch(() => {}).then(() => res.end()))
    .listen(process.env.PORT, '127.0.0.1');`;

test('every library that takes a signal is fixed', { timeout: 300_000 }, async (context) => {
  const file = writeProgram(SERVER, { name: 'app.mjs' });
  for (const [at, [, start, statement]] of FIXABLE_CALLS.entries())
    writeFileSync(
      join(dirname(file), `${at}.mjs`),
      `${start}\nconst url = String(process.env.UPSTREAM);\nexport default async function route() {\n  ${statement}\n}\n`,
    );
  const env = {
    DB: `postgres://postgres@127.0.0.1:${await postgres(context)}/postgres`,
    MYSQL: `mysql://root@127.0.0.1:${await mysql(context)}`,
    DO_NOT_TRACK: 1,
    AWS_EC2_METADATA_DISABLED: true,
  };
  async function checkAll() {
    const host = await serve(undefined, { file, env, upstream: await startUpstream({ '': () => {} }) });
    const results = [];
    for (const at of FIXABLE_CALLS.keys()) {
      const options = { url: `${host.url}/call-${'x'.repeat(at + 1)}`, agent: host.agentUrl, after: 400, waitMs: 700 };
      results.push(built('testing').check(options));
      // Four at a time, so that each call has been sent by its disconnect.
      if (at % 4 === 3) await Promise.all(results);
    }
    return Promise.all(results).finally(() => host.child.kill('SIGKILL'));
  }

  const before = await checkAll();
  expect(before.map(({ verdict }) => verdict)).toEqual(FIXABLE_CALLS.map(() => 'fail'));
  const sources = new (built('fix/sources').Sources)();
  const reasons = before.map(
    ({ trials }) =>
      built('fix/mend')
        .mend(built('check/leaks').distinctLeaks(trials), sources, ROOT)
        .find(({ reason }) => reason)?.reason,
  );
  sources.write();
  const left = (await checkAll()).flatMap(({ verdict, reason }, at) =>
    verdict === 'pass' ? [] : [[FIXABLE_CALLS[at][0], reasons[at] ?? reason]],
  );
  expect(left).toEqual([['ollama', expect.stringMatching(/takes no signal/)]]);
});
