import type { TokenCount } from '../../ledger/types';
import { estimateTokens } from './estimate';
import type { LlmEvent } from './event';
import { readUsage, type Report, reportsOutput, type Usage, type UsageFormat } from './usage';
import { hasTokenCount } from './usage-fields';

/** A stream whose events average less than this is taken to send one token in each. */
const ONE_TOKEN_EVENTS = 1.3;

/** How much text of one kind a response had sent. */
interface Amount {
  events: number;
  estimate: number;
}

/** How far a response had got. */
interface Progress {
  text: Amount;
  thinking: Amount;
}

interface Cut {
  progress: Progress;
  reported: { report: Report; progress: Progress } | undefined;
}

const NONE: Amount = { events: 0, estimate: 0 };
const START: Progress = { text: NONE, thinking: NONE };

const plus = (so: Amount, text: string | undefined): Amount =>
  text ? { events: so.events + 1, estimate: so.estimate + estimateTokens(text) } : so;

/** For a stream that is skipped before it has shown any text: one token in an event of a usual size. */
const USUAL_PER_BYTE: Progress = { text: { events: 1 / 200, estimate: 1 / 200 }, thinking: NONE };

const plusTimes = (base: Progress, step: Progress, times: number): Progress => {
  const sum = (part: keyof Progress): Amount => ({
    events: base[part].events + step[part].events * times,
    estimate: base[part].estimate + step[part].estimate * times,
  });
  return { text: sum('text'), thinking: sum('thinking') };
};

/** Counts one response's output on either side of the cancel. It holds numbers only. */
export class Tally {
  model: string | undefined;
  serviceTier: string | undefined;
  isOllama = false;
  /** The first id, and the latest status, of the job that it is about. */
  job: LlmEvent['job'];
  /** Whether any message had a known shape. */
  understood = false;
  #thinksPrivately = false;
  #progress = START;
  #hasError = false;
  #report: Report | undefined;
  #secondReport: Report | undefined;
  /** The latest report of the output, and how far the response had got by then. */
  #reported: { report: Report; progress: Progress } | undefined;
  #cut: Cut | undefined;
  /** Once bytes are being skipped: the progress that each one stands for. */
  #perByte: Progress | undefined;

  add(event: LlmEvent): void {
    const { text, thinking, thinksPrivately, report, model, serviceTier, isOllama, job } = event;
    this.#hasError ||= event.isError === true;
    this.#secondReport = event.secondReport ?? this.#secondReport;
    this.understood ||= text !== undefined || report !== undefined;
    if (job) this.job = { ...job, ...this.job, id: this.job?.id ?? job.id, status: job.status };
    this.model = model ?? this.model;
    this.serviceTier = serviceTier ?? this.serviceTier;
    this.isOllama ||= isOllama === true;
    this.#thinksPrivately ||= thinksPrivately === true;
    if ((text || thinking) && !this.#perByte)
      this.#progress = { text: plus(this.#progress.text, text), thinking: plus(this.#progress.thinking, thinking) };
    if (!report) return;
    const earlier = this.#report;
    // The model's own report has more detail than Bedrock's count of the same call.
    if (report.format === 'plain' && earlier && earlier.format !== 'plain' && reportsOutput(earlier))
      return void (this.#secondReport = report);
    this.#report =
      report.format === earlier?.format ? { ...report, fields: { ...earlier.fields, ...report.fields } } : report;
    if (reportsOutput(report)) this.#reported = { report: this.#report, progress: this.#progress };
  }

  /** Takes bytes that are not parsed to hold as much text as those that were. From then on, no text is counted. */
  skip(bytes: number, parsedBytes: number): void {
    this.#perByte ??= this.#progress === START ? USUAL_PER_BYTE : plusTimes(START, this.#progress, 1 / parsedBytes);
    this.#progress = plusTimes(this.#progress, this.#perByte, bytes);
  }

  /** Whether it has been seen to hold text or reasoning. */
  get hasOutput(): boolean {
    return this.#progress !== START;
  }

  /** Everything from here on came after the cancel. */
  cut(): void {
    this.#cut ??= { progress: this.#progress, reported: this.#reported };
  }

  get hasReport(): boolean {
    return this.#report !== undefined;
  }

  get statesTokens(): boolean {
    return hasTokenCount(this.#report?.fields);
  }

  /** An error came in place of an answer. */
  get isRefusal(): boolean {
    return this.#hasError && !this.hasOutput && !this.statesTokens;
  }

  get format(): UsageFormat | undefined {
    return this.#report?.format;
  }

  get hasText(): boolean {
    return this.#progress.text.events > 0;
  }

  /** The part of the output that is reasoning which was counted, and not sent as text. */
  get unsentShare(): number {
    const { reasoning = 0, output } = this.usage();
    return output && (this.#thinksPrivately || this.#progress.thinking.events === 0)
      ? Math.min(1, reasoning / output)
      : 0;
  }

  /** `providerId` picks the reader that knows the provider's own fields. */
  usage(providerId?: string): Usage {
    return this.#checked(this.#report, providerId);
  }

  /**
   * A provider reports a total, not a split, so the total is shared out by how much text came on each side. Reasoning
   * that is not sent precedes the text: `unsentShare` is the part of it that fell after the cancel, if no text had come.
   */
  outputAfterCut(unsentShare: number, providerId?: string): TokenCount {
    return this.#outputAfter(this.#cut ?? { progress: this.#progress, reported: undefined }, unsentShare, providerId);
  }

  wholeOutput(providerId?: string): TokenCount {
    return this.#outputAfter({ progress: START, reported: undefined }, 1, providerId);
  }

  #checked(report: Report | undefined, providerId: string | undefined): Usage {
    const [usage, second] = [readUsage(report, providerId), readUsage(this.#secondReport, providerId)];
    const differs = (side: 'input' | 'output'): boolean =>
      Boolean(usage[side] && second[side] && usage[side] !== second[side]);
    return differs('input') || differs('output') ? { ...usage, isInDoubt: true } : usage;
  }

  #outputAfter(cut: Cut, unsentShare: number, providerId: string | undefined): TokenCount {
    const total = this.#progress;
    const before = cut.progress;
    const all = {
      events: total.text.events + total.thinking.events,
      estimate: total.text.estimate + total.thinking.estimate,
    };
    const oneEach = all.events > 1 && all.estimate / all.events < ONE_TOKEN_EVENTS;
    const weigh = ({ events, estimate }: Amount): number => (oneEach ? events : estimate);
    const { output, reasoning: stated, isInDoubt } = this.#checked(this.#reported?.report, providerId);

    // Where reasoning is sent in full and not counted apart, it is text like any other.
    const isApart = output !== undefined && (Boolean(stated) || this.#thinksPrivately);
    const sent = ({ text, thinking }: Progress): number => weigh(text) + (isApart ? 0 : weigh(thinking));
    const after = sent(total) - sent(before);
    if (output === undefined) return { tokens: Math.round(after), accuracy: 'estimated' };

    const reportedAt = this.#reported!.progress;
    const reasoning = stated || (isApart ? Math.max(0, output - sent(total)) : 0);
    const base = cut.reported && sent(reportedAt) > sent(cut.reported.progress) ? cut.reported : undefined;
    const baseUsage = readUsage(base?.report, providerId);
    const visibleSince = Math.max(0, output - reasoning - ((baseUsage.output ?? 0) - (baseUsage.reasoning ?? 0)));
    const span = sent(reportedAt) - sent(base?.progress ?? START);
    const visible = span > 0 ? (after * visibleSince) / span : after || visibleSince;

    const thought = weigh(total.thinking);
    const hadThought = weigh(before.thinking);
    const share =
      hadThought > 0
        ? 1 - hadThought / thought
        : before.text.events > 0
          ? Number(thought > 0)
          : thought > 0 && !this.#thinksPrivately
            ? 1
            : unsentShare;
    const isWhole = share === 1 && sent(before) === 0;
    const isSentInFull = thought > 0 && !this.#thinksPrivately;
    const isGuess = reasoning > 0 && !isWhole && (!stated || (share > 0 && share < 1 && !isSentInFull));
    const isExact = reportedAt === total && !isGuess && !isInDoubt && (isWhole || !this.#perByte);
    return { tokens: Math.round(visible + reasoning * share), accuracy: isExact ? 'reported' : 'estimated' };
  }
}
