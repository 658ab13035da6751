// From a leak to a change, and with `write` to a proven one.
import { learnReference } from '../check/controls';
import { experiment } from '../check/experiment';
import { distinctLeaks, positionOf } from '../check/leaks';
import { harmsToWrites, mayDifferByIds } from '../check/leftovers';
import { type CheckOptions, type Plan, Unjudged } from '../check/options';
import { leftHeld, totalsOf, writesForMsAfter } from '../check/rehearsal';
import { plannedWithSignal } from '../check/run';
import { Stage } from '../check/stage';
import { type CheckResult, conclude, type Lead, type Totals } from '../check/verdict';
import { writesAtRisk } from './later-writes';
import { type Leak, mend } from './mend';
import { Sources } from './sources';

const MAX_ROUNDS = 8;

export interface FixResult {
  /** `clean`: there was no leak. `proposed` and `by-hand` have changed no file, and `undone` has put them back. */
  outcome: 'clean' | 'proposed' | 'by-hand' | 'proven' | 'undone' | 'unjudged';
  /** 0 if no leak is left, 1 if one is, and 2 if it could not judge. */
  exitCode: 0 | 1 | 2;
  diff: string;
  changed: Leak[];
  byHand: Leak[];
  /** Work outside the request, which no signal of the request reaches. */
  leads: Lead[];
  /** Why the proof failed, or nothing could be judged. */
  problems: string[];
  before: Totals | null;
  after: Totals | null;
  notJudged: string[];
  serviceOutput: string | null;
}

type Run = Awaited<ReturnType<typeof experiment>>;

const STALE =
  'If the command runs built files, it must build them first, as in: -- sh -c "npm run build && npm start".';
const isSameCall = (a: Leak, b: Leak): boolean =>
  a.kind === b.kind && a.target === b.target && positionOf(a.site)?.file === positionOf(b.site)?.file;

class Fix {
  readonly result: FixResult = {
    outcome: 'unjudged',
    exitCode: 2,
    diff: '',
    changed: [],
    byHand: [],
    leads: [],
    problems: [],
    before: null,
    after: null,
    notJudged: [],
    serviceOutput: null,
  };
  readonly sources = new Sources();
  readonly #folder: string;

  constructor(
    private readonly plan: Plan,
    private readonly stage: Stage,
  ) {
    this.#folder = plan.cwd ?? process.cwd();
  }

  async run(writes: boolean): Promise<void> {
    const { plan, stage, result } = this;
    // A later leak, and a write that a fix would skip, show only if the work is followed to its end.
    const whole = { ...plan, waitMs: plan.maxTimeMs, watchesWrites: writes };
    const before = await experiment(whole, stage, { purpose: '' });
    const verdict = this.#judge(before);
    if (verdict.verdict === 'unjudged') throw new Unjudged(verdict.reason);
    if (verdict.verdict === 'pass') return this.#end('clean', 0);
    result.before = totalsOf(before);
    if (!this.#mend(before)) return this.#end('by-hand', 1);
    if (!writes) return this.#end('proposed', 1);

    const reference = await learnReference(whole, stage);
    const options = { reference, writesForMs: writesForMsAfter(before, plan) };
    let after: Run;
    for (let round = 1; ; round++) {
      this.sources.write();
      const known = result.byHand;
      after = await experiment({ ...plan, watchesWrites: true }, stage, { purpose: 'with the change', ...options });
      const hasChanged = round < MAX_ROUNDS && this.#mend(after);
      result.problems = this.#stillLeaking(known);
      if (!hasChanged || result.problems.length > 0) break;
    }
    const final = this.#judge(after);
    result.after = totalsOf(after, before);
    result.problems.push(...(await this.#harms(before, after, whole)));
    if (final.verdict === 'unjudged') result.problems.push(final.reason);
    if (final.verdict === 'fail' && result.byHand.length + result.leads.length + result.problems.length === 0)
      result.problems.push(final.reason);
    if (result.problems.length > 0) return this.#end('undone', 1);
    this.sources.write();
    this.#end('proven', final.verdict === 'pass' ? 0 : 1);
  }

  #judge(run: Run): CheckResult {
    Object.assign(this.result, { leads: run.leads, notJudged: run.notJudged });
    return conclude(this.plan, run);
  }

  /** Whether it has changed anything. */
  #mend({ trials }: Run): boolean {
    this.plan.onProgress?.('Asking the types where the signal goes');
    const leaks = mend(distinctLeaks(trials), this.sources, this.#folder);
    this.result.byHand = leaks.filter(({ reason }) => reason);
    this.result.changed.push(...leaks.filter(({ reason }) => !reason));
    return this.result.byHand.length < leaks.length;
  }

  /** A call that was changed and is still there, under its new line or its old one. */
  #stillLeaking(known: Leak[]): string[] {
    const { byHand, changed } = this.result;
    return byHand
      .filter((leak) => !known.some(({ code }) => code === leak.code) && changed.some((one) => isSameCall(one, leak)))
      .map(
        ({ site, isPassed }) =>
          `The call at ${site} still leaks${isPassed ? ', although it has the signal' : ''}. ${STALE}`,
      );
  }

  async #harms(before: Run, after: Run, whole: Plan): Promise<string[]> {
    const heldBefore = leftHeld(before.trials).length;
    const held = leftHeld(after.trials);
    const hurt = after.controls.filter(({ verdict }) => verdict === 'fail').map(({ reason }) => reason);
    let again: Run | undefined;
    if (mayDifferByIds(before.writes, after.writes)) {
      this.sources.restore();
      const purpose = 'without the change again, to tell ids from names';
      again = await experiment(whole, this.stage, { purpose, writesForMs: before.writes.spanMs });
    }
    const lost = harmsToWrites(before.writes, after.writes, again?.writes, 'change');
    const atRisk =
      lost.length > 0
        ? []
        : writesAtRisk(before.trials, before.writes.made, this.result.changed, this.sources, this.#folder);
    return [...new Set([...lost, ...atRisk, ...(held.length > heldBefore ? held : []), ...hurt])];
  }

  #end(outcome: FixResult['outcome'], exitCode: 0 | 1): void {
    const diff = this.sources.changed.map((source) => source.diff(this.#folder)).join('');
    Object.assign(this.result, { outcome, exitCode, diff });
  }
}

export async function runFix(options: CheckOptions, writes: boolean): Promise<FixResult> {
  const stage = new Stage(true);
  const fix = new Fix(plannedWithSignal(options), stage);
  const { result, sources } = fix;
  process.once('exit', sources.restore);
  try {
    await fix.run(writes);
  } catch (error) {
    if (!(error instanceof Unjudged)) throw error;
    result.problems.push(error.message);
  } finally {
    process.off('exit', sources.restore);
    if (result.outcome !== 'proven') sources.restore();
  }
  const isUnexplained = result.problems.some((problem) => /did not start|stopped answering/.test(problem));
  return { ...result, serviceOutput: (isUnexplained && stage.output) || null };
}
