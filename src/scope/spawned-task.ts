import { guard } from '../base/diagnostics/faults';
import type { Task } from '../ledger/task';
import type { Ending } from '../ledger/types';
import { newTask, openTask } from '../observe/tasks/open';
import { Context, storage } from '../runtime/context/context';
import { runWith, type ScopeSpan, scopeTracer } from './ports';

const open = guard('scopes', openTask);
const end = guard('scopes', (task: Task, ending: Ending) => task.end(ending));

/** One spawn as the agent sees it: a task in the ledger, a span, and the context that its work runs in. */
export class SpawnedTask {
  readonly task: Task;
  readonly context: Context;
  readonly #span: ScopeSpan | undefined;

  /** Without a `spanName` it has no span. */
  constructor(owner: Context, kind: 'spawn' | 'job', name: string, spanName: string | undefined) {
    const caller = storage.getStore();
    // Kept work has a scope of its own, but belongs under its caller's span.
    const isCurrent =
      caller?.request === owner.request &&
      (caller?.scope === owner.scope || (owner.mode === 'kept' && caller?.span === owner.span));
    // A spawn inside another is a part of it, whichever scope each belongs to.
    const within = caller?.request === owner.request && caller?.mode === owner.mode ? caller.task : undefined;
    const base = new Context(
      owner.request,
      owner.mode,
      within ?? owner.task,
      owner.scope,
      (isCurrent && caller?.span) || owner.span,
    );
    this.#span = spanName === undefined ? undefined : scopeTracer?.start(spanName, base, isCurrent);
    this.task = newTask(base, kind, name);
    this.task.signal = 'passed';
    open(this.task);
    this.context = new Context(base.request, base.mode, this.task, base.scope, this.#span ?? base.span);
  }

  run<Result>(fn: () => Result): Result {
    return storage.run(this.context, runWith<Result>, this.#span, fn);
  }

  end(ending: Ending, reason?: string, error?: unknown): void {
    end(this.task, ending);
    this.#span?.end(ending, reason, error);
  }
}
