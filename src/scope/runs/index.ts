import { config } from '../../base/config';
import { countDrop } from '../../base/diagnostics/drops';
import type { RequestRecord } from '../../ledger/task';
import { roleOf } from '../../observe/requests/roles';
import { storage } from '../../runtime/context/context';
import { assertDuration, ScopeError } from '../errors';
import { currentScope } from '../run';
import { type Published, Run } from './run';

const MAX_ID_LENGTH = 500;
const DEFAULT_WITHIN_MS = 30_000;

export interface RunOptions {
  /** How long the run goes on with no client before it is cancelled. The default is 30,000. */
  withinMs?: number | undefined;
}

/** How runs reach other processes. Nothing here rejects. */
export interface RunDirectory {
  publish(id: string, run: Run): Published;
  /** Gives the way to detach, or undefined if there is no such run. */
  attach(id: string): Promise<((wasServed: boolean) => void) | undefined>;
  cancel(id: string): Promise<boolean>;
}

const runs = new Map<string, Run>();
let openRuns = 0;
let directory: RunDirectory | undefined;

/** @internal The latest relay carries the runs. */
export function shareRunsThrough(through: RunDirectory): void {
  directory = through;
}

/** Its message never holds the id, which would reach a log. */
function assertId(api: string, id: unknown): void {
  if (typeof id === 'string' && id !== '' && id.length <= MAX_ID_LENGTH) return;
  const got = typeof id === 'string' ? `one of ${id.length}` : id === null ? 'null' : `a value of type ${typeof id}`;
  throw new ScopeError(
    'POSTCANCEL_BAD_ARGUMENT',
    `${api} takes an id of 1 to ${MAX_ID_LENGTH} characters, and got ${got}.`,
  );
}

function currentRequest(): RequestRecord | undefined {
  // For its error, which says how to get a scope.
  currentScope();
  const request = storage.getStore()?.request;
  return request?.state === 'open' ? request : undefined;
}

/**
 * Makes the current request's work a run. A disconnect then cancels it only once nobody has been attached for
 * `withinMs`. It is false if the client has already left, or at the limit on runs.
 *
 * @example
 * resumable(chatId, { withinMs: 30_000 });
 */
export function resumable(id: string, options: RunOptions = {}): boolean {
  assertId('resumable', id);
  if (typeof options !== 'object' || options === null)
    throw new ScopeError(
      'POSTCANCEL_BAD_ARGUMENT',
      'resumable takes its options as an object, such as { withinMs: 30000 }.',
    );
  const { withinMs = DEFAULT_WITHIN_MS } = options;
  assertDuration('withinMs', withinMs === Infinity ? 'Infinity' : withinMs);
  const request = currentRequest();
  if (!request) return false;
  if (request.keeper) {
    if (runs.get(id) !== request.keeper)
      throw new ScopeError('POSTCANCEL_BAD_ARGUMENT', 'This request is already part of another run.');
    runs.get(id)!.withinMs = withinMs;
    return true;
  }
  if (openRuns >= config.maxLingering) {
    countDrop('runs');
    return false;
  }
  const run: Run = new Run(request, withinMs, () => {
    openRuns--;
    if (runs.get(id) === run) runs.delete(id);
  });
  openRuns++;
  request.keeper = run;
  runs.set(id, run);
  run.published = directory?.publish(id, run);
  return true;
}

/** Calls `leave` when the request ends. */
function follow(request: RequestRecord, leave: (wasServed: boolean) => void): true {
  const earlier = request.keeper;
  roleOf.set(request, 'follower');
  request.keeper = {
    putsOff(outcome) {
      request.currentRoute();
      leave(outcome === 'completed' && !(request.status! >= 400));
      return earlier?.putsOff(outcome);
    },
  };
  if (request.state !== 'open') leave(request.state === 'completed');
  return true;
}

/**
 * Attaches the current request to a run, for as long as its client stays. It is false if no such run is going on.
 *
 * @example
 * if (!(await resume(chatId))) return res.writeHead(204).end();
 */
export function resume(id: string): Promise<boolean> {
  assertId('resume', id);
  const [request, run] = [currentRequest(), runs.get(id)];
  if (!request || run?.request === request) return Promise.resolve(run !== undefined);
  if (!run)
    return Promise.resolve(directory?.attach(id)).then((leave) => leave !== undefined && follow(request, leave));
  run.attach(request);
  return Promise.resolve(follow(request, (wasServed) => run.detach(request, wasServed)));
}

/**
 * Cancels a run now. It is false if no such run is going on. Checking who may stop it is up to the caller.
 *
 * @example
 * app.post('/chat/:id/stop', async ({ params }) => ({ stopped: await cancelById(params.id) }));
 */
export function cancelById(id: string): Promise<boolean> {
  assertId('cancelById', id);
  const run = runs.get(id);
  run?.cancel('client-cancel');
  return run ? Promise.resolve(true) : (directory?.cancel(id) ?? Promise.resolve(false));
}
