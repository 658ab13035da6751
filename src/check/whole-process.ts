// Tells a leak from chance: it counts only if it follows the disconnect every time.
import { hasCpuFigures } from './cpu-meter';
import type { Suspect } from './excess';
import type { Plan } from './options';
import type { Service } from './service';
import type { Stage } from './stage';
import type { Lead, Trial } from './verdict';
import { type Round, witness } from './witness';

const REPEATS = 2;

export const NO_COMMAND =
  'The whole process: that needs the command after --, so only the work of the checked request was judged.';

async function confirmed(suspects: Suspect[], repeat: (index: number) => Promise<Round>): Promise<Suspect[]> {
  let left = suspects;
  for (let index = 0; index < REPEATS && left.length > 0; index++) {
    const again = (await repeat(index)).suspects;
    left = left.filter(({ key }) => again.some((one) => one.key === key));
  }
  return left;
}

const isBriefCpu = ({ kind, goesOn }: Suspect): boolean => kind === 'cpu' && !goesOn;

/** The suspects of a first round, and what becomes of them. */
export class Inquiry {
  readonly #suspects: Suspect[];
  readonly #proven: Suspect[] = [];
  readonly #gaps: string[];

  constructor(
    private readonly plan: Plan,
    private readonly service: Service,
    private readonly round: Round,
    trials: Trial[],
  ) {
    const hasKept = trials.some(({ timeline }) => timeline?.tasks.some(({ role }) => role === 'kept'));
    const isKeptCpu = ({ kind }: Suspect): boolean => hasKept && kind === 'cpu';
    // A request that fails by itself has its line already, and more rounds would only cost time and money.
    const isSettled =
      trials.some(({ verdict }) => verdict === 'fail') || trials.every(({ verdict }) => verdict === 'unjudged');
    const unrepeated = isSettled ? round.suspects.filter(({ kind }) => kind !== 'cpu') : [];
    this.#suspects = isSettled ? [] : round.suspects.filter((one) => !isKeptCpu(one));
    this.#gaps = [
      ...[...service.calls.probesOff].map((probe) => `What the ${probe} probe sees: it is off in the service.`),
      ...(hasCpuFigures() ? [] : ['CPU: this system has no /proc to read it from.']),
      ...(round.suspects.some((one) => isKeptCpu(one))
        ? ['CPU: it cannot be told apart from that of the kept work.']
        : []),
      ...round.busy.map(
        (name) => `CPU in ${name}: it was busy while the service was idle, which can hide a leak. Try a longer --idle.`,
      ),
      ...unrepeated.map(({ summary }) => `${summary} That was outside the request, and was not tried again.`),
    ];
  }

  /** A burst of CPU may be the compiler warming up, which the same process does not do three times. */
  async repeatWarm(): Promise<void> {
    this.#proven.push(
      ...(await confirmed(
        this.#suspects.filter((one) => isBriefCpu(one)),
        () => witness(this.plan, this.service),
      )),
    );
  }

  /** A slow poller fires at the same age in each fresh process. So one is first left idle for as long as the first one lived. */
  async repeatCold(stage: Stage): Promise<void> {
    const { plan, round } = this;
    const repeat = (index: number): Promise<Round> => {
      const idleMs = index === 0 ? round.endedMs - round.idle.fromMs : plan.idleMs * 1.4;
      return stage.run(plan, `again, to confirm (${index + 1} of ${REPEATS})`, ({ service }) =>
        witness({ ...plan, idleMs }, service!),
      );
    };
    this.#proven.push(
      ...(await confirmed(
        this.#suspects.filter((one) => !isBriefCpu(one)),
        repeat,
      )),
    );
  }

  get leads(): Lead[] {
    return this.#proven.map(({ key: _key, goesOn: _goesOn, ...lead }) => lead).toSorted((a, b) => b.ms - a.ms);
  }

  get notJudged(): string[] {
    const unproven = this.#suspects.filter((one) => !this.#proven.includes(one));
    return [...this.#gaps, ...unproven.map(({ summary }) => `${summary} That did not happen every time.`)];
  }
}
