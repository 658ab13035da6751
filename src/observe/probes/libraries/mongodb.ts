import type { Breaker } from '../../../base/diagnostics/breaker';
import { watchedContext } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { patchBefore } from '../../../runtime/patching/patch';
import { asCleanup, patchDelegated } from '../../tasks/delegated';
import { hold } from '../../tasks/holds';
import { newTask } from '../../tasks/open';

interface Cursor {
  /** Undefined until the server has answered, and zero once it has no more rows. */
  id?: { isZero(): boolean };
  closed: boolean;
  killed: boolean;
}

/** The sockets probe sees the commands. This adds the cursors that stay open on the server between them. */
export function install(breaker: Breaker): void {
  const isOpen = breaker.guard(({ id, closed, killed }: Cursor) => !closed && !killed && !id?.isZero());
  const opened = breaker.whileOn((cursor: Cursor) => {
    const context = watchedContext();
    const task = context?.mode === 'work' && hold(context, 'db', 'mongodb', () => isOpen(cursor) === true, 'flowing');
    if (task) task.hint = 'cursor';
  });
  onLibrary(
    'mongodb/lib/cursor/abstract_cursor.js',
    breaker.guard(({ AbstractCursor: { prototype } }: { AbstractCursor: { prototype: Cursor } }) => {
      patchBefore(prototype, 'cursorInit', (cursor) => opened(cursor));
      patchDelegated(prototype, 'close', breaker, (context) => asCleanup(newTask(context, 'db', 'mongodb')));
    }),
  );
}
