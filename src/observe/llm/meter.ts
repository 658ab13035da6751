import type { Breaker } from '../../base/diagnostics/breaker';
import { asExtra, offTheClock } from '../../base/own-time';
import { printable } from '../../base/text/printable';
import { now } from '../../base/time/now';
import type { Task } from '../../ledger/task';
import type { Ending, Spend } from '../../ledger/types';
import { countCall, sampleCall } from './all-calls';
import { Answer } from './answer';
import { beginBill, type BilledCall, endBill } from './bills';
import type { LlmEvent } from './event';
import { bedrockReport } from './events';
import { asBuffer } from './held';
import type { Pace } from './pace';
import { Prompt, type PromptFacts } from './prompt';
import { isProvenModelCall, looksLikeModelCall } from './proof';
import type { Api, Header } from './recognise';
import { type Part, spendOf } from './spend';
import { isTableReady } from './table';
import type { Report } from './usage';

/** Counts the tokens of one LLM call. It only looks on, and no method throws. */
export class Meter implements BilledCall {
  /** Called once the whole answer has been parsed. With one, that is done even for a healthy request. */
  onRead: (() => void) | undefined;
  /** For a call that started a job: the later one in whose answer the usage came. */
  completedBy: Meter | undefined;
  /** Set if a report will tell of this call over time. */
  pace: Pace | undefined;
  readonly #prompt = new Prompt();
  readonly #safely: (step: () => unknown) => unknown;
  #answer: Answer | undefined;
  #facts: PromptFacts | undefined;
  #inputEstimate: number | undefined;
  #refused = false;
  /** From Bedrock's headers. */
  #counted: Report | undefined;
  #ending: Ending | undefined;

  constructor(
    private readonly task: Task,
    readonly api: Api,
    breaker: Breaker,
  ) {
    this.#safely = breaker.whileOn((step: () => unknown) => step());
    if (!api.isPoll && !api.isUnowned) beginBill(task.request, this);
  }

  sent(chunk: unknown): void {
    if (this.#isOfUse()) this.#safely(() => this.#prompt.add(chunk));
  }

  sentAll(): void {
    this.#prompt.isComplete = true;
  }

  responded(status: number, header: Header): void {
    if (status < 200 || !this.#isOfUse()) return;
    this.#refused = status >= 300;
    this.#safely(() => {
      const encoding = header('content-encoding')?.trim().toLowerCase();
      this.#answer = new Answer(
        header('content-type') ?? '',
        encoding === 'identity' ? undefined : encoding,
        this.api.needsUsage,
      );
      const name = (side: string): string =>
        `x-amzn-bedrock-${side.replaceAll(/[A-Z]/g, '-$&').toLowerCase()}-token-count`;
      if (this.api.family === 'bedrock' || header('x-amzn-bedrock-input-token-count') !== undefined)
        this.#counted = bedrockReport((side) => Number(header(name(side)) ?? NaN));
    });
  }

  received(data: unknown): void {
    const chunk = asBuffer(data);
    const answer = this.#answer;
    if (!chunk || !answer || this.#refused || !this.#isOfUse()) return;
    if (answer.streams) this.pace?.add(chunk, this.api.family !== 'bedrock', now());
    this.#safely(() => answer.push(chunk, this.#mayBeWaste));
  }

  /** A path such as `/api/chat` proves nothing, so the body must look right too. Otherwise the task is plain HTTP. */
  confirm(): void {
    if (this.#facts) return;
    const facts = (this.#facts = this.#safely(() => this.#prompt.facts()) as PromptFacts | undefined);
    if (facts?.model) facts.model = printable(facts.model);
    if (facts && !this.isModelCall && !this.task.isOrphan) this.task.kind = 'http';
  }

  /** As far as its request shows. */
  get isModelCall(): boolean {
    return looksLikeModelCall(this.api, this.#facts);
  }

  get isProven(): boolean {
    return isProvenModelCall(this.api, this.#facts);
  }

  /** Whether its answer comes, or will come, as a stream. */
  get streams(): boolean {
    return this.#answer?.streams ?? this.#facts?.streams ?? (this.api.streams || this.api.family === 'ollama');
  }

  /** Whether any of the model's text or reasoning has come yet. */
  get hasOutput(): boolean {
    this.readSoFar();
    return this.#answer?.tally.hasOutput === true;
  }

  /** Whether the request's body has this flag set. */
  asksFor(flag: string): boolean {
    return this.#safely(() => this.#prompt.mayHave(flag) && this.#prompt.facts()?.fields.get(flag)) === true;
  }

  end(ending: Ending): void {
    if (this.#ending) return;
    const { api, task } = this;
    const isBilled = !api.isPoll && !api.isUnowned && endBill(task.request, this);
    const isOfUse = this.#isOfUse();
    const hasWaste = this.#mayBeWaste && (task.beganAfterCancel || (!api.embeds && this.#answer?.bytesAfterCut));
    const needsAll = isOfUse && Boolean(isBilled || this.onRead || hasWaste);
    this.#ending = ending;
    if (this.pace && !this.onRead) this.pace.endedAt = now();
    // A job is counted once, over all its calls.
    const counts = isOfUse && !api.isPoll && !this.onRead && !this.wasNeverServed;
    const isWanted = needsAll || (isOfUse && this.pace !== undefined);
    if (counts && isWanted) countCall(task, this);
    const isRead = isWanted || (counts && this.#safely(() => sampleCall(task, this, `${ending} ${api.embeds}`)));
    if (isRead || (isOfUse && this.#mayBeWaste)) this.confirm();
    if (isRead && this.isModelCall)
      this.#safely(() => asExtra(needsAll ? 'tokens' : 'sample', () => this.#read(needsAll)));
    else this.#release();
  }

  get hasEnded(): boolean {
    return this.#ending !== undefined;
  }

  get isWhole(): boolean {
    return this.#ending === 'finished';
  }

  /** The call was refused, or never reached its provider. */
  get wasNeverServed(): boolean {
    const wasNotSent = (!this.#prompt.wasSent && !this.api.isPoll) || this.task.halted === 'refused';
    const wasRefused = this.#refused || this.#answer?.tally.isRefusal === true;
    return wasRefused || (!this.#answer && (this.#ending === 'failed' || wasNotSent));
  }

  /** Whether the answer so far has stated the call's usage. */
  get hasReport(): boolean {
    return this.#answer?.tally.hasReport === true;
  }

  get job(): LlmEvent['job'] {
    return this.#answer?.tally.job;
  }

  readSoFar(): void {
    this.#safely(() => this.#answer?.readSoFar());
  }

  /** False until `spend` can answer without holding up the host. */
  get canTellSpend(): boolean {
    return this.#spentNothing(this.task.beganAfterCancel) || this.isReady;
  }

  get isReady(): boolean {
    return this.#safely(() => offTheClock(isTableReady)) !== false && this.#answer?.isCaughtUp !== false;
  }

  /** What it has used since the cancel. Also gives the figures so far of a call that is still running. */
  spend(): Spend | undefined {
    if (!this.task.isLate) return undefined;
    const { startedAt, requestEndedAt, endedAt, beganAfterCancel } = this.task;
    const firstTextAt = this.#answer?.firstTextAt ?? endedAt ?? now();
    const unsentShare = this.#answer?.streams ? (firstTextAt - requestEndedAt) / (firstTextAt - startedAt) : 1;
    return this.#spend(beganAfterCancel ? 'whole' : { unsentShare });
  }

  wholeSpend(): Spend | undefined {
    return this.completedBy?.wholeSpend() ?? this.#spend('whole');
  }

  answerSpend(): Spend | undefined {
    return this.completedBy?.answerSpend() ?? this.#spend('answer');
  }

  get unsentShare(): number {
    return this.#answer?.tally.unsentShare ?? 0;
  }

  /** For work that is known to have gone on unseen. */
  unknownSpend(): Spend | undefined {
    const whole = this.wholeSpend();
    return whole && { ...whole, input: { tokens: 0, accuracy: 'reported' }, output: 'unknown', costUsd: 0 };
  }

  get #mayBeWaste(): boolean {
    return this.task.isLate && !this.task.isKept && !this.api.isUnowned;
  }

  #isOfUse(): boolean {
    const { api, task } = this;
    const ofUse = !this.#ending && Boolean(task.kind === 'llm' || this.onRead || api.needsUsage || api.isUnowned);
    if (!ofUse && !this.#ending) this.#release();
    return ofUse;
  }

  #release(): void {
    this.#prompt.release();
    this.#answer?.release();
  }

  /** Unless it `needsAll`, only the ends of the answer are parsed. */
  #read(needsAll: boolean): void {
    const answer = this.#answer;
    const done = (): void => {
      if (this.#counted) answer?.tally.add({ report: this.#counted });
      if (!this.api.isOpaque && !this.hasReport) this.#inputEstimate ??= this.#prompt.estimate();
      this.#release();
      this.onRead?.();
    };
    if (answer) answer.finish(() => this.#safely(done), !needsAll);
    else done();
  }

  #spentNothing(isWhole: boolean): boolean {
    const stoppedInTime = this.#answer?.bytesAfterCut === 0 && !isWhole && !this.api.isOpaque;
    const statesNothing =
      this.api.needsUsage === true && this.#answer?.isCaughtUp !== false && !this.#answer?.tally.statesTokens;
    return this.wasNeverServed || stoppedInTime || statesNothing || !this.isModelCall;
  }

  #spend(part: Part): Spend | undefined {
    if (this.#spentNothing(typeof part === 'string')) return undefined;
    const { api } = this;
    const read = (): Spend | undefined => {
      this.#answer?.catchUp();
      const reading = {
        api,
        host: this.task.target,
        answer: this.#answer,
        requestedModel: api.model ?? this.#facts?.model,
        streams: this.streams,
        wasAborted: this.#ending === 'aborted' || !this.#ending,
        estimateInput: () => (this.#inputEstimate ??= this.#prompt.estimate()),
      };
      return spendOf(reading, part);
    };
    return this.#safely(() => asExtra('sample', read)) as Spend | undefined;
  }
}
