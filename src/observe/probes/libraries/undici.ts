import { privateField } from '../../../base/private-field';
import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { storage, watchedContext } from '../../../runtime/context/context';
import { CallContext, option } from '../../tasks/call-context';

const queuedBy = privateField<Plan>();

function enqueue(_: unknown, args: unknown[]): void {
  const [options] = args;
  if (typeof options !== 'object' || options === null) return;
  const caller = watchedContext();
  const context = caller ? new CallContext(caller, option(options, 'signal'), true) : storage.getStore();
  // A copy, because a host may pass one options object to many calls at once.
  const own = (args[0] = Object.getPrototypeOf(options) === Object.prototype ? { ...options } : options);
  queuedBy.set(own, { context: context ?? null });
}

const undici = { package: 'undici', tested: [6, 7], at: 'prototype' };

/** A full undici pool dispatches a queued call in the context of the call that has just ended. */
export const probe: Probe = defineProbe({
  name: 'undici',
  aliases: ['fetch'],
  seesCalls: true,
  targets: [
    { ...undici, files: ['lib/dispatcher/pool.js', 'lib/pool.js'], methods: { dispatch: enqueue } },
    {
      ...undici,
      files: ['lib/dispatcher/client.js', 'lib/client.js'],
      methods: { dispatch: (_, [options]) => queuedBy.get(options) },
    },
  ],
});
