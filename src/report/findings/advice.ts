// Picks the advice for a task. It names a way to cancel only where that way is known to work.
import { asPattern } from '../../base/text/patterns';
import { printable, shellWord } from '../../base/text/printable';
import { abortableOf } from '../../cancel/tasks';
import type { TaskView } from '../../ledger/views';
import { ON_ROUTE } from '../../runtime/keep-policy';
import type { Cause } from './causes';
import { type Change, changeOf, CODE } from './changes';
import { hasReport } from './downstream';
import { ADVICE, type AdviceName } from './sentences';
import { SIGNAL_OPTIONS, type SignalOption } from './signal-options';
import { stopSettingIfReads } from './stop-advice';

const QUEUES = /^(bullmq|bull|bee-queue)$/;
/** They stand between the user's code and Node's own function, or the driver's. */
const TRACERS = /^(@opentelemetry\/.*|dd-trace|@sentry\/.*)$/;
/** What `withSignal` takes, by package. */
const HANDLES = new Map(Object.entries({ pg: 'pool', 'pg-pool': 'pool', mysql2: 'pool', knex: 'knex', kysely: 'db' }));

/** The narrowest value of `POSTCANCEL_KEEP` that names the task. */
function keepSetting({ kind, target, operation, request }: TaskView): string {
  const hasVerb = operation && operation !== 'connect' && (kind === 'db' || kind === 'http');
  const what = kind === 'handler' ? '' : `${ON_ROUTE}${target}${hasVerb ? `/${operation}` : ''}`;
  return `\`POSTCANCEL_KEEP=${shellWord(asPattern(printable(request.route)) + printable(what).replaceAll(',', '*'))}\``;
}

const packageIn = (librarySite: string | null | undefined): string | undefined =>
  /^(@[^/]+\/)?[^/@]+/.exec(librarySite ?? '')?.[0];

/** The package whose API the user's code called, or undefined if that was Node's own. */
export function libraryOf({ origin }: TaskView): string | undefined {
  const name = origin?.site ? origin.callee : (packageIn(origin?.librarySite) ?? origin?.package);
  return name && !TRACERS.test(name) ? name : undefined;
}

/** Where a signal goes in the library's calls. A family, such as the AWS SDK's clients, is listed once. */
const signalOptionOf = (library: string | undefined): SignalOption | undefined =>
  SIGNAL_OPTIONS.find(({ packages }) => new RegExp(`^(${packages})$`).test(library ?? 'node'));

function forLibraryCall(library: string | undefined): AdviceName {
  if (signalOptionOf(library)) return 'library-call';
  return library === 'http-proxy' ? library : 'unknown-library';
}

/** Only its method makes it a write. */
const isPlainPost = ({ kind, operation, isWrite, hint }: TaskView): boolean =>
  kind === 'http' && operation === 'POST' && isWrite && hint !== 'mutation';

/** A report is no proof for stop mode, so only the user's word makes such a call one that it may end. */
const onStopIfReads = (task: TaskView): string =>
  ` If every POST to ${printable(task.target)} only reads, \`${stopSettingIfReads(task)}\` stops it with no change of code.`;

function nameOf(task: TaskView, cause: Cause, library: string | undefined): AdviceName {
  const { origin, hint, target } = task;
  const isInDependency = origin?.site === null && origin.librarySite !== null;
  if (cause === 'write' && isInDependency) return 'write-in-dependency';
  if (cause === 'write')
    return hasReport(task.downstream) ? 'reported-write' : isPlainPost(task) ? 'post-in-doubt' : cause;
  if (cause === 'shared' || cause === 'remote-job') return cause;
  if (cause === 'left-open' && origin?.inLibrary) return 'left-open-in-library';
  if ((cause === 'library-call' || cause === 'unread-body') && origin?.package === 'http-proxy') return 'http-proxy';
  if (cause === 'unseen' && QUEUES.test(library ?? '')) return 'queued-job';
  if (isInDependency) return 'dependency';
  if (cause === 'left-open') return target === 'fs.WriteStream' ? 'left-open-upload' : cause;
  if (cause === 'never-cleared') return hint === 'session' ? 'session-interval' : cause;
  if (cause === 'process' && hint !== 'descendants' && library && signalOptionOf(library)) return 'library-call';
  if (cause === 'process') return hint === 'descendants' ? hint : cause;
  if (cause === 'worker') return hint === 'pooled' ? 'pooled-worker' : cause;
  if (cause === 'library-call') return forLibraryCall(library);
  if (cause !== 'query') return cause;
  if (hint === 'read-in-transaction' && (!library || HANDLES.has(library))) return hint;
  if (library && !HANDLES.has(library) && signalOptionOf(library)) return 'library-call';
  return (library ? HANDLES.has(library) : abortableOf(task) || task.isConnecting) ? cause : 'unknown-driver';
}

export interface Advice {
  text: string;
  /** Its first sentence or clause, which says what is wrong. */
  problem: string;
  change: Change | null;
}

/** What to do about a task. It is safe to follow, and is for code that the reader can change. */
export function adviceOn(task: TaskView, cause: Cause): Advice {
  const library = libraryOf(task);
  const name = nameOf(task, cause, library);
  const known = (): SignalOption => signalOptionOf(library) ?? signalOptionOf(undefined)!;
  const handle = HANDLES.get(library ?? '') ?? 'pool';
  const blanks: Record<string, () => string> = {
    library: () => (cause === 'left-open' && packageIn(task.origin?.librarySite)) || (library ?? 'this library'),
    option: () => known().option,
    value: () => `\`${known().value}\``,
    call: () => known().call,
    handle: () => (name === 'read-in-transaction' && handle === 'pool' ? 'client' : handle),
    query: () =>
      handle === 'pool' ? 'query(sql, values)' : handle === 'knex' ? 'raw(sql, values)' : 'executeQuery(query)',
    operation: () => printable(task.operation ?? 'call', 20),
    keep: () => keepSetting(task),
    target: () => printable(task.target),
    reads: () => onStopIfReads(task),
  };
  const filled = (text: string): string => text.replaceAll(/\{(\w+)\}/g, (_, blank: string) => blanks[blank]!());
  const isReportedRead = hasReport(task.downstream) && !task.downstream.wrote && isPlainPost(task);
  const [, problem, mark] = /^(.*?)([.:?]) /.exec(ADVICE[name])!;
  return {
    text: filled(ADVICE[name] + (isReportedRead ? '{reads}' : '')),
    problem: filled(problem + (mark === '?' ? mark : '.')),
    change: CODE[name] ? changeOf(filled(CODE[name])) : null,
  };
}
