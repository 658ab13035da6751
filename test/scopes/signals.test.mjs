import { expect, test } from 'vitest';
import { PRELOAD, serve } from '../support/host.mjs';

test('currentSignal never aborts outside a scope, and inside one it ends the call', async () => {
  const host = await serve(({ require, plain, hold, say }) => {
    const { currentSignal } = require('postcancel');
    const outside = currentSignal();
    plain(() => hold({ signal: currentSignal() }).catch(({ name }) => say([name, outside.aborted])));
  });
  await host.leave();
  await expect.poll(() => host.said).toEqual([['AbortError', false]]);
});

test('a timeout that is combined with it still fires after a collection', async () => {
  const host = await serve(
    ({ require, plain, hold }) =>
      plain((_, res) => {
        hold({ signal: require('postcancel').currentSignal(AbortSignal.timeout(300)) }).catch(({ name }) =>
          res.end(name),
        );
        setTimeout(globalThis.gc, 50);
      }),
    { args: ['--expose-gc', ...PRELOAD] },
  );
  expect(await host.get()).toBe('TimeoutError');
});

test("currentController aborts at a disconnect, and leaves the caller's own controller alone", async () => {
  const host = await serve(({ require, plain, hold, say }) => {
    const shared = new AbortController();
    plain(() =>
      hold({ signal: require('postcancel').currentController(shared).signal }).catch(() => say(shared.signal.aborted)),
    );
  });
  await host.leave();
  await expect.poll(() => host.said).toEqual([false]);
});
