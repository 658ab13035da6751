import type { Breaker } from '../../base/diagnostics/breaker';
import { offTheClock } from '../../base/own-time';
import { printable } from '../../base/text/printable';
import { now } from '../../base/time/now';
import type { Task } from '../../ledger/task';
import type { Ending, Spend, TokenCount } from '../../ledger/types';
import { Answer } from './answer';
import { bedrockReport } from './events';
import { asBuffer } from './held';
import { Prompt, type PromptFacts } from './prompt';
import { isProvenModelCall, looksLikeModelCall } from './proof';
import { providerOf } from './providers';
import type { Api } from './recognise';
import { isTableReady } from './table';
import type { Report, Usage } from './usage';

type Tokens = TokenCount | 'unknown';

const NONE: TokenCount = { tokens: 0, accuracy: 'reported' };

/** The model that answered, but under the name that was asked for if it only adds a date or a version to that. */
function labelOf(requested: string | undefined, answered: string | undefined): string {
  const isAlias =
    requested !== undefined &&
    answered?.replace(/-(\d{4}-?\d\d-?\d\d|\d{3,4})$/, '') === requested.replace(/-latest$/, '');
  return (isAlias ? requested : (answered ?? requested)) ?? 'unknown';
}

/** Counts the tokens that one LLM call uses after its request's cancel. It only looks on, and no method throws. */
export class Meter {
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
    private readonly api: Api,
    breaker: Breaker,
  ) {
    this.#safely = breaker.whileOn((step: () => unknown) => step());
  }

  sent(chunk: unknown): void {
    if (this.#isOfUse()) this.#safely(() => this.#prompt.add(chunk));
  }

  sentAll(): void {
    this.#prompt.isComplete = true;
  }

  responded(status: number, header: (name: string) => string | undefined): void {
    if (status < 200 || !this.#isOfUse()) return;
    this.#refused = status >= 300;
    this.#safely(() => {
      const encoding = header('content-encoding')?.trim().toLowerCase();
      this.#answer = new Answer(header('content-type') ?? '', encoding === 'identity' ? undefined : encoding);
      const name = (side: string): string =>
        `x-amzn-bedrock-${side.replaceAll(/[A-Z]/g, '-$&').toLowerCase()}-token-count`;
      this.#counted = bedrockReport((side) => Number(header(name(side)) ?? NaN));
    });
  }

  received(data: unknown): void {
    const chunk = asBuffer(data);
    const answer = this.#answer;
    if (!chunk || !answer || this.#refused || !this.#isOfUse()) return;
    this.#safely(() => answer.push(chunk, this.task.isLate));
  }

  /** A path such as `/api/chat` proves nothing, so the body must look right too. Otherwise the task is plain HTTP. */
  confirm(): void {
    if (this.#facts) return;
    const facts = (this.#facts = this.#safely(() => this.#prompt.facts()) as PromptFacts | undefined);
    if (facts?.model) facts.model = printable(facts.model);
    if (facts && !this.#isLlm() && !this.task.isOrphan) this.task.kind = 'http';
  }

  get isProven(): boolean {
    return isProvenModelCall(this.api, this.#facts);
  }

  end(ending: Ending): void {
    if (this.#ending) return;
    if (this.task.isLate && this.#isOfUse()) {
      this.confirm();
      this.#safely(() => offTheClock(() => this.#readToEnd()));
    }
    this.#ending = ending;
    this.#release();
  }

  /** False until `spend` can answer without holding up the host. */
  get canTellSpend(): boolean {
    if (this.#spentNothing()) return true;
    return this.#safely(() => offTheClock(isTableReady)) !== false && this.#answer?.isCaughtUp !== false;
  }

  /** Also gives the figures so far of a call that is still running. */
  spend(): Spend | undefined {
    return this.#safely(() => offTheClock(() => this.#spend())) as Spend | undefined;
  }

  #isLlm(): boolean {
    return looksLikeModelCall(this.api, this.#facts);
  }

  #isOfUse(): boolean {
    const { request, isLate, isKept, kind } = this.task;
    const ofUse = !this.#ending && kind === 'llm' && (request.state === 'open' || (isLate && !isKept));
    if (!ofUse) this.#release();
    return ofUse;
  }

  #release(): void {
    this.#prompt.release();
    this.#answer?.release();
  }

  get #beganAfterCancel(): boolean {
    return this.task.beganAfterCancel;
  }

  #readToEnd(): void {
    if (this.#beganAfterCancel || !this.api.embeds) this.#answer?.finish();
    this.#inputEstimate = this.#beganAfterCancel && !this.api.isOpaque ? this.#prompt.estimate() : undefined;
  }

  #input({ input: reported }: Usage): Tokens {
    if (!this.#beganAfterCancel) return NONE;
    if (reported !== undefined) return { tokens: reported, accuracy: 'reported' };
    const estimate = this.api.isOpaque ? undefined : (this.#inputEstimate ?? this.#prompt.estimate());
    return estimate === undefined ? 'unknown' : { tokens: estimate, accuracy: 'estimated' };
  }

  #output(streams: boolean, providerId: string | undefined): Tokens {
    const answer = this.#answer;
    if (this.api.embeds) return NONE;
    if (this.api.isOpaque) return 'unknown';
    // A call that does not stream is billed whole, even if it is aborted and we never see its answer.
    if (!answer?.bytesAfterCut) return streams || answer ? NONE : 'unknown';
    if (!answer.readable) return streams && this.#ending === 'aborted' && answer.bytes < 1024 ? NONE : 'unknown';
    const { startedAt, requestEndedAt } = this.task;
    const firstTextAt = answer.firstTextAt ?? this.task.endedAt ?? now();
    const share = (firstTextAt - requestEndedAt) / (firstTextAt - startedAt);
    return answer.tally.outputAfterCut(answer.streams && !this.#beganAfterCancel ? share : 1, providerId);
  }

  #spentNothing(): boolean {
    const answer = this.#answer;
    const neverServed = !answer && (this.#ending === 'failed' || !this.#prompt.wasSent);
    const stoppedInTime = answer?.bytesAfterCut === 0 && !this.#beganAfterCancel && !this.api.isOpaque;
    return this.#refused || neverServed || stoppedInTime || !this.#isLlm();
  }

  #spend(): Spend | undefined {
    if (this.#spentNothing()) return undefined;
    const { api, task } = this;
    this.#answer?.catchUp();
    if (this.#counted && this.#ending) this.#answer?.tally.add({ report: this.#counted });
    const streams = this.#answer?.streams ?? this.#facts?.streams ?? (api.streams || api.family === 'ollama');
    const tally = this.#answer?.tally;
    const requested = api.model ?? this.#facts?.model;
    const model = printable(labelOf(requested, api.family === 'bedrock' ? undefined : tally?.model));
    const provider = providerOf(task.target, tally?.isOllama ? 'ollama' : api.family, model, api.providerId);
    const usage = tally?.usage(provider.priceId) ?? {};
    const input = this.#input(usage);
    const output = this.#output(streams, provider.priceId);
    if ([input, output].every((side) => side !== 'unknown' && side.tokens === 0)) return undefined;

    const { priceOf } = require('./prices') as typeof import('./prices');
    const [inputTokens = 0, outputTokens = 0] = [input, output].map((side) => (side === 'unknown' ? 0 : side.tokens));
    const billed = { input: inputTokens, output: outputTokens, usage, serviceTier: tally?.serviceTier };
    const costUsd = api.isOpaque ? 0 : priceOf(provider, requested, tally?.model, billed);
    const stoppable = streams ? provider.abortStopsBilling : false;
    const avoidable = this.#beganAfterCancel || stoppable ? 'yes' : stoppable === false ? 'no' : 'unknown';
    return { provider: provider.name, model, input, output, costUsd, avoidable };
  }
}
