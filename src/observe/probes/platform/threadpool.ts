import type { Transform } from 'node:stream';
import { Gzip } from '../../../base/natives';
import { now } from '../../../base/time/now';
import type { Plan } from '../../../kernel/call';
import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { slot } from '../../../ledger/slots';
import type { Task, TaskWatcher } from '../../../ledger/task';
import { LEAST_POOL_RUN_MS, ORPHANED_POOL_RUN_GAP_MS, POOL_RUN_GAP_MS } from '../../../ledger/thresholds';
import { watchedContext } from '../../../runtime/context/context';
import { ledger } from '../../../runtime/ledger';
import type { Method } from '../../../runtime/patching/patch';
import { newTask, openLocatedTask, openTask } from '../../tasks/open';

/** A request's latest job. It outlives that job, and so holds nothing of the host's. */
interface Series {
  task: Task;
  /** When the first of the jobs that followed each other began. */
  startedAt: number;
  endedAt: number | undefined;
}

const seriesOf = slot<Series>();

/** The stream has stopped until somebody reads from it. */
const isFull = (stream: Transform): boolean =>
  stream.readableLength >= stream.readableHighWaterMark && stream.readableFlowing !== true;

class Job implements TaskWatcher {
  readonly #series: Series;

  constructor(
    private readonly task: Task,
    private readonly stream: Transform | undefined,
  ) {
    const before = seriesOf.get(task.request);
    const follows =
      before &&
      before.task.target === task.target &&
      task.startedAt - (before.endedAt ?? -Infinity) <
        (before.task.isOrphan ? ORPHANED_POOL_RUN_GAP_MS : POOL_RUN_GAP_MS);
    this.#series = { task, startedAt: follows ? before.startedAt : task.startedAt, endedAt: undefined };
    if (follows) task.continue(before.task);
    if (follows) task.origin = before.task.origin;
    task.watcher = this;
    seriesOf.set(task.request, this.#series);
  }

  poll(): void {
    const { stream, task } = this;
    // zlib stops halfway through a chunk when nobody reads what it makes. It has done nothing since it was last seen.
    if (stream?.destroyed || (stream && isFull(stream)))
      task.endAt(task.isLate ? task.countedUntil : undefined, 'finished');
    else if (this.#isLong(now())) task.prove();
  }

  end(failed: boolean): void {
    this.#series.endedAt = now();
    if (this.#isLong(this.#series.endedAt)) this.task.prove();
    this.task.end(failed ? 'failed' : 'finished');
  }

  #isLong(at: number): boolean {
    const { startedAt } = this.#series;
    return at - startedAt >= LEAST_POOL_RUN_MS && at >= ledger.stalls.after(startedAt, LEAST_POOL_RUN_MS);
  }
}

function zlibPrototype(): object {
  let prototype = Gzip.prototype;
  while (!Object.hasOwn(prototype, '_transform')) prototype = Object.getPrototypeOf(prototype) as object;
  return prototype;
}

/** The plan for a function that takes a callback last, and calls it once. */
function run(target: string, args: unknown[], stream?: Transform): Plan | undefined {
  const context = watchedContext();
  if (!context || typeof args.at(-1) !== 'function') return undefined;
  const task = newTask(context, 'threadpool', target, 'unproven');
  const job = new Job(task, stream);
  if (!(task.continues ? openLocatedTask(task) : openTask(task))) return undefined;
  return {
    callbackAt: args.length - 1,
    answered: (error) => job.end(Boolean(error)),
    returned: (_, threw) => void (threw && task.discard()),
  };
}

/** `zlib.gzip(data, callback)` and its kin listen for errors just before they start. From Node 26 they use no stream. */
function listening(engine: { cb?: Method }, [event]: unknown[]): void {
  const plan = event === 'error' && engine.cb && run('zlib', [engine.cb]);
  if (plan) engine.cb = probe.wrapCallback(engine.cb!, (_, [error]) => plan.answered!(error, undefined));
}

const addon = (name: string, tested: number[], file: RegExp, functions: string): Target => ({
  package: name,
  tested,
  addon: file,
  methods: { [functions]: (_, args) => run(name, args) },
});

export const probe: Probe = defineProbe({
  name: 'threadpool',
  reserves: ['crypto'],
  targets: [
    addon('sharp', [0], /^(@img\/sharp-|sharp\/)/, 'pipeline metadata stats'),
    addon('bcrypt', [6], /^bcrypt\//, 'encrypt compare'),
  ],
  install() {
    probe.takeOver('crypto', (_, args, { name }) => run(`crypto.${name}`, args));
    probe.wrap(zlibPrototype(), '_transform', (stream, args) => (stream.cb ? undefined : run('zlib', args, stream)));
    probe.wrap(zlibPrototype(), 'on', listening);
  },
});
