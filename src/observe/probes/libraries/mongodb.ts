import { LooseRef } from '../../../base/loose-ref';
import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Task } from '../../../ledger/task';
import { watchedContext } from '../../../runtime/context/context';
import { hold } from '../../tasks/holds';
import { asCleanup, delegate, newTask } from '../../tasks/open';

interface Cursor {
  /** Undefined until the server has answered, and zero once it has no more rows. */
  id?: { isZero(): boolean };
  closed: boolean;
  killed: boolean;
}

function cursorInit(opening: Cursor): void {
  const context = watchedContext();
  const cursor = new LooseRef(opening);
  // A cursor holds a batch of rows. It can close only by a call, and one that is collected stays open on the server.
  function isHeld({ request }: Task): boolean {
    const alive = cursor.get();
    if (request.awaitsCall) cursor.tighten();
    else if (request.cancellation) cursor.loosen();
    return !alive || (!alive.closed && !alive.killed && !alive.id?.isZero());
  }
  const task = context?.mode === 'work' && hold(context, 'db', 'mongodb', isHeld, 'flowing');
  if (task) task.hint = 'cursor';
}

function close(): Plan | undefined {
  const context = watchedContext();
  return context && delegate(context, asCleanup(newTask(context, 'db', 'mongodb')));
}

/** The sockets probe sees the commands. This adds the cursors that stay open on the server between them. */
export const probe: Probe = defineProbe({
  name: 'mongodb',
  aliases: ['db'],
  targets: [
    {
      package: 'mongodb',
      tested: [6],
      files: ['lib/cursor/abstract_cursor.js'],
      at: 'AbstractCursor.prototype',
      members: ['id', 'closed', 'killed'],
      methods: { cursorInit, close },
    },
  ],
});
