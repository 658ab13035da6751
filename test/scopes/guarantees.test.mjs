import { getEventListeners, once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { runNode, writeProgram } from '../support/host.mjs';
import { built } from '../support/paths.mjs';

process.env.POSTCANCEL_LOG_LEVEL = 'silent';
const { CancelError, currentScope, ExecutionScope, instrumentScope, isCancel, keep, runScope } = built('index');

const untilAborted = (signal) => sleep(60_000, undefined, { signal });
const never = () => new Promise(() => {});
function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

async function inProcess(program, env) {
  const { code, stdout, stderr } = await runNode([writeProgram(program)], { env }).done;
  return { code, stdout, stderr, logs: [...stderr.matchAll(/^\{.*/gm)].map(([line]) => JSON.parse(line)) };
}

describe('cancel', () => {
  test('is idempotent: the first reason stands', () => {
    const scope = new ExecutionScope('once');
    let aborts = 0;
    scope.signal.addEventListener('abort', () => scope.cancel(`again ${++aborts}`));
    scope.cancel('first');
    scope.cancel('second');
    expect([aborts, scope.signal.reason.cause]).toEqual([1, 'first']);
  });

  test('flows down to children, and never up or sideways', () => {
    const root = new ExecutionScope();
    const [step, sibling] = [root.child('step'), root.child('sibling')];
    const below = step.child('below');
    step.cancel();
    expect([root, sibling, step, below, step.child('late')].map(({ signal }) => signal.aborted)).toEqual([
      false,
      false,
      true,
      true,
      true,
    ]);
  });

  test('has an AbortError for its reason, even for a string, which says why', async () => {
    const outside = new AbortController();
    const [manual, signalled] = [new ExecutionScope(), new ExecutionScope({ signal: [outside.signal] })];
    const child = manual.child('child');
    manual.cancel('a string');
    outside.abort('another');
    expect(
      [manual, child, signalled].map(
        ({ signal: { reason } }) => `${reason instanceof CancelError} ${reason.name} ${reason.why}`,
      ),
    ).toEqual(['true AbortError manual', 'true AbortError parent', 'true AbortError signal']);
    await expect(fetch('http://127.0.0.1:1', { signal: manual.signal })).rejects.toMatchObject({ name: 'AbortError' });
  });

  test('by a deadline has a TimeoutError for its reason', async () => {
    const waitForReason = async ({ signal }) => (await once(signal, 'abort')) && signal.reason;
    expect(await runScope('slow', waitForReason, { timeoutMs: 1 })).toMatchObject({
      name: 'TimeoutError',
      why: 'deadline',
    });
    expect(await runScope('slow', waitForReason, { signal: AbortSignal.timeout(1) })).toMatchObject({
      name: 'TimeoutError',
      why: 'deadline',
    });
  });

  test('never happens to a scope that went well', async () => {
    const scope = await runScope('fine', async (own) => (await own.spawn('task', () => 1)) && own, { timeoutMs: 5000 });
    expect([scope.signal.aborted, scope.snapshot().state]).toEqual([false, 'closed']);
  });

  test('does not reach kept work, or what that spawns', async () => {
    const saved = gate();
    let kept;
    await runScope('request', (scope) => {
      kept = keep('save', async (signal) => [
        await saved,
        signal.aborted,
        await currentScope().spawn('inner', (inner) => inner.aborted),
      ]);
      scope.cancel();
    });
    saved.open('saved');
    expect(await kept).toEqual(['saved', false, false]);
    expect(await keep('outside any scope', () => 1)).toBe(1);
  });
});

describe('spawn', () => {
  test('on a cancelled scope fails clearly and runs nothing', async () => {
    const scope = new ExecutionScope('done');
    scope.cancel();
    const ran = [];
    const refusal = {
      name: 'AbortError',
      code: 'POSTCANCEL_SCOPE_CANCELLED',
      message: expect.stringContaining('"late" was not started'),
    };
    await expect(scope.spawn('late', () => ran.push(1))).rejects.toMatchObject(refusal);
    await expect(scope.run(() => runScope('late', () => ran.push(2)))).rejects.toMatchObject(refusal);
    await expect(runScope('late', () => ran.push(3), { signal: AbortSignal.abort() })).rejects.toMatchObject(refusal);
    expect(ran).toEqual([]);
  });

  test('on a closed scope fails clearly', async () => {
    const scope = await runScope('over', (own) => own);
    await expect(scope.spawn('late', () => 1)).rejects.toMatchObject({ code: 'POSTCANCEL_SCOPE_CLOSED' });
  });

  test('lets two tasks share a name', async () => {
    const scope = new ExecutionScope();
    const tasks = [scope.spawn('twin', untilAborted), scope.spawn('twin', untilAborted)];
    scope.cancel();
    await scope.settle();
    expect((await Promise.allSettled(tasks)).map(({ reason }) => isCancel(reason))).toEqual([true, true]);
    expect(scope.snapshot().tasks).toMatchObject([
      { name: 'twin', state: 'aborted' },
      { name: 'twin', state: 'aborted' },
    ]);
  });

  test('turns a synchronous throw into a rejection', async () => {
    await expect(new ExecutionScope().spawn('throws', () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
  });

  test('names what is wrong with its arguments', () => {
    const bad = { code: 'POSTCANCEL_BAD_ARGUMENT' };
    for (const misuse of [
      () => new ExecutionScope().spawn(() => {}),
      () => new ExecutionScope({ timeoutMs: -1 }),
      () => runScope('x', () => {}, { signal: {} }),
      () => instrumentScope(Date),
    ]) {
      expect(misuse).toThrow(expect.objectContaining(bad));
    }
  });
});

describe('cleanup', () => {
  test.for(['success', 'failure', 'cancel'])(
    'runs exactly once on %s, in reverse, one at a time, after the tasks have settled',
    async (ending) => {
      const order = [];
      const step = (name) => async () => {
        order.push(`${name} starts`);
        await nextTurn();
        order.push(`${name} ends`);
      };
      let scope;
      await runScope('job', (own) => {
        scope = own;
        own.onCleanup(step('first'));
        own.onCleanup(step('second'));
        own.child('left open').onCleanup(step('child'));
        own.spawn('task', step('task'));
        if (ending === 'cancel') own.cancel();
        if (ending === 'failure') throw new Error('failed');
      }).catch(() => {});
      scope.cancel();
      await scope.close();
      expect(order.filter((entry) => ending === 'success' || !entry.startsWith('child'))).toEqual(
        ['task', ...(ending === 'success' ? ['child'] : []), 'second', 'first'].flatMap((name) => [
          `${name} starts`,
          `${name} ends`,
        ]),
      );
      expect(order.indexOf('child ends')).toBeLessThan(order.indexOf('second starts'));
    },
  );

  test('runs after the stated wait if a task is stuck', async () => {
    const scope = new ExecutionScope({ cleanupWaitMs: 10 });
    const cleaned = gate();
    scope.spawn('stuck', never);
    scope.onCleanup(() => cleaned.open('cleaned'));
    scope.cancel();
    expect(await cleaned).toBe('cleaned');
  });

  test('logs a hook that throws or hangs, and runs the rest', async () => {
    const { stdout, logs, code } = await inProcess(({ require }) =>
      require('postcancel').runScope(
        'job',
        (scope) => {
          scope.onCleanup(() => console.log('the rest ran'));
          scope.onCleanup(function hangs() {
            return new Promise(() => {});
          });
          scope.onCleanup(function throws() {
            throw Object.assign(new Error('oops'), { detail: 'hunter2' });
          });
        },
        { hookTimeoutMs: 20 },
      ),
    );
    expect([code, stdout]).toEqual([0, 'the rest ran\n']);
    expect(JSON.stringify(logs)).not.toContain('hunter2');
    expect(logs).toMatchObject([
      { hook: 'throws', err: { message: 'oops' } },
      { hook: 'hangs', timeoutMs: 20 },
    ]);
  });

  test('waits for a task that is spawned just as the scope begins to close', async () => {
    const order = [];
    const scope = new ExecutionScope();
    scope.onCleanup(() => order.push('cleanup'));
    const closed = scope.close();
    scope.spawn('just in time', () => sleep(5).then(() => order.push('task')));
    await closed;
    expect(order).toEqual(['task', 'cleanup']);
  });

  test('that is added late runs at once', async () => {
    const scope = await runScope('over', (own) => own);
    let ran = false;
    scope.onCleanup(() => (ran = true));
    expect(ran).toBe(true);
  });

  test('follows the cancel of what is left when an `await using` block ends', async () => {
    const order = [];
    const scope = new ExecutionScope();
    scope.spawn('left running', (signal) => untilAborted(signal).finally(() => order.push('task')));
    scope.onCleanup(() => order.push('cleanup'));
    await scope[Symbol.asyncDispose]();
    expect(order).toEqual(['task', 'cleanup']);
  });
});

describe('settle', () => {
  test('also waits for late spawns, in child scopes too', async () => {
    const scope = new ExecutionScope();
    const done = [];
    const task = (name) => () => sleep(2).then(() => done.push(name));
    scope.spawn('first', task('first')).then(async () => {
      await scope.spawn('second', task('second'));
      scope.child('step').spawn('third', task('third'));
    });
    await scope.settle();
    expect(done).toEqual(['first', 'second', 'third']);
  });

  test('can be bounded, and names what is stuck', async () => {
    const scope = new ExecutionScope('agent');
    scope.spawn('quick', () => {});
    scope.child('step').spawn('rerank', never);
    await expect(scope.settle({ timeoutMs: 10 })).rejects.toMatchObject({
      code: 'POSTCANCEL_SETTLE_TIMEOUT',
      stuck: ['rerank'],
      message: expect.stringContaining('rerank'),
    });
  });

  test('does not wait for its own caller', async () => {
    const callers = [];
    await runScope('job', async (scope) => {
      scope.onCleanup(() => scope.settle().then(() => callers.push('hook')));
      await scope.spawn('task', () => scope.settle().then(() => callers.push('task')));
      scope.cancel();
      await scope.settle();
      await scope.close();
      callers.push('function');
    });
    expect(callers).toEqual(['task', 'function', 'hook']);
  });
});

describe('rejections', () => {
  test('a scope makes none of its own, and a cancel never crashes the process', async () => {
    const result = await inProcess(({ require }) => {
      const { runScope: run } = require('postcancel');
      const wait = (signal) => require('timers/promises').setTimeout(60_000, 0, { signal });
      run('job', async (scope) => {
        await scope.spawn('handled', () => Promise.reject(new Error('handled'))).catch(() => {});
        scope.spawn('never awaited', wait);
        scope.spawn('derived', wait).then(() => {});
        wait(scope.signal);
        scope.cancel();
        scope.spawn('refused', wait);
        scope.signal.throwIfAborted();
      });
      process.on('exit', () => console.log('lived'));
    });
    expect(result).toMatchObject({ code: 0, stdout: 'lived\n', stderr: '' });
  });

  test('a real failure is not hidden, even after a cancel', async () => {
    const { code, stderr } = await inProcess(({ require, sleep: pause }) => {
      const scope = new (require('postcancel').ExecutionScope)();
      scope.spawn('buggy', () => pause(5).then(() => null.field));
      scope.cancel();
    });
    expect([code, stderr]).toEqual([1, expect.stringContaining('TypeError')]);
  });

  test("a failure of runScope's function cancels its tasks, and comes back once they have settled", async () => {
    let task;
    const run = runScope('job', (scope) => {
      task = scope.spawn('sibling', untilAborted);
      throw new RangeError('real');
    });
    await expect(run).rejects.toThrow(RangeError);
    await expect(task).rejects.toMatchObject({ name: 'AbortError' });
  });
});

test('no listener is left on a long-lived signal, and many scopes share one', async () => {
  const { signal } = new AbortController();
  const all = gate();
  const runs = Array.from({ length: 50 }, (_, index) =>
    runScope('tick', (scope) => all.then(() => index % 2 && scope.cancel()), { signal }),
  );
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  all.open();
  await Promise.all(runs);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

test('a deadline keeps a script alive only while there is work to stop', async () => {
  const { code, stdout } = await inProcess(({ require }) => {
    const api = require('postcancel');
    new api.ExecutionScope({ timeoutMs: 3_600_000 }).spawn('quick', () => {});
    api
      .runScope('waits', ({ signal }) => require('events').once(signal, 'abort'), { timeoutMs: 20 })
      .then(() => console.log('timed out'));
  });
  expect([code, stdout]).toEqual([0, 'timed out\n']);
});

test('the log of a cancelled scope says which tasks finished and which were cut', async () => {
  const { logs } = await inProcess(({ require }) =>
    require('postcancel').runScope('checkout', async (scope) => {
      await scope.spawn('charge', () => {});
      scope.spawn('ship', (signal) => require('timers/promises').setTimeout(60_000, 0, { signal }));
      scope.cancel();
    }),
  );
  expect(logs).toMatchObject([
    { scope: 'checkout', reason: 'manual', finished: ['charge'], cut: ['ship'], failed: [], stuck: [] },
  ]);
});

test('currentScope() is the innermost scope, or a coded error that says what to do', async () => {
  expect(currentScope).toThrow(
    expect.objectContaining({ code: 'POSTCANCEL_NO_SCOPE', message: expect.stringContaining('runScope') }),
  );
  await runScope('outer', async (outer) => {
    await runScope('inner', async (inner) => {
      expect(await inner.spawn('task', () => nextTurn().then(currentScope))).toBe(inner);
      expect(outer.snapshot()).toMatchObject({
        name: 'outer',
        state: 'open',
        children: [{ name: 'inner', tasks: [{ name: 'task', state: 'finished' }] }],
      });
    });
    expect(currentScope()).toBe(outer);
  });
});

test('in any tree of spawns, cancels and failures, every guarantee holds', async () => {
  const task = fc.record({ turns: fc.nat(3), does: fc.constantFrom('finish', 'fail', 'throw', 'obey', 'cancel') });
  const { tree } = fc.letrec((tie) => ({
    tree: fc.record({
      tasks: fc.array(task, { maxLength: 4 }),
      hooks: fc.nat(3),
      children: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie('tree'), { maxLength: 3 })),
    }),
  }));

  async function play(node, parent) {
    const seen = { running: 0, hooks: [], cancelledItself: false, wrongErrors: [] };
    let scope;
    await runScope('node', async (own) => {
      scope = own;
      for (let hook = 0; hook < node.hooks; hook++) own.onCleanup(() => seen.hooks.push([hook, seen.running]));
      for (const { turns, does } of node.tasks) {
        const work = async (signal) => {
          seen.running++;
          for (let turn = 0; turn < turns; turn++) await nextTurn();
          seen.running--;
          if (does === 'cancel') own.cancel((seen.cancelledItself = true));
          if (does === 'obey') signal.throwIfAborted();
          if (does === 'fail') throw new Error('real');
        };
        own.spawn('task', does === 'throw' ? () => JSON.parse('{') : work).catch((error) => {
          const isReal = !isCancel(error);
          if (error.code !== 'POSTCANCEL_SCOPE_CANCELLED' && isReal !== (does === 'fail' || does === 'throw'))
            seen.wrongErrors.push(error);
        });
      }
      await Promise.all(node.children.map((child) => play(child, own)));
    }).catch((error) => {
      if (!isCancel(error)) throw error;
    });
    if (!scope) return expect(parent.signal.aborted).toBe(true);
    expect(seen.hooks).toEqual(Array.from({ length: node.hooks }, (_, index) => [node.hooks - 1 - index, 0]));
    expect([seen.running, seen.wrongErrors, scope.snapshot().children]).toEqual([0, [], []]);
    if (scope.signal.reason?.why === 'parent') expect(parent.signal.aborted).toBe(true);
    else expect(scope.signal.aborted).toBe(seen.cancelledItself);
    return undefined;
  }
  await fc.assert(
    fc.asyncProperty(tree, async (root) => void (await play(root))),
    { seed: 20_261_220, numRuns: 300 },
  );
});
