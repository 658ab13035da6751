// An agent SDK runs its model in a child process, which prints one JSON message on each line.
import { basename } from 'node:path';
import type { Breaker } from '../../base/diagnostics/breaker';
import { asExtra, offTheClock } from '../../base/own-time';
import { printable } from '../../base/text/printable';
import type { Task } from '../../ledger/task';
import type { Spend, TokenCount } from '../../ledger/types';
import { Allowance } from './allowance';
import { shareByTime } from './by-time';
import { estimateTokens } from './estimate';
import { type Json, reportOf, typeOf } from './event';
import { readEvent } from './events';
import { LineFramer } from './framing';
import { asBuffer } from './held';
import { priceOf } from './prices';
import { type Provider, providerOf } from './providers';
import { isTableReady } from './table';
import { readUsage, type Report } from './usage';
import { amount, hasTokenCount } from './usage-fields';

const PROGRAM = /^(claude|codex|gemini|opencode|copilot|cursor-agent|qwen)(\.\w+)?$/;
const FLAG = /^(--output-format=)?stream-json$|^--experimental-json$/;
/** Output that has had no JSON line by now is something else, such as a video. */
const MAX_BYTES_WITHOUT_JSON = 64 * 1024;
const MAX_TURNS = 500;

interface Turn {
  report: Report;
  /** From its text. A turn's stated output can be only a placeholder. */
  estimate: number;
}

const estimated = (tokens: number): TokenCount => ({ tokens: Math.round(tokens), accuracy: 'estimated' });

/** The usage that a child has printed since its request was cancelled. It only looks on, and no method throws. */
export class PrintedUsage {
  readonly #framer = new LineFramer((json) => this.#read(json));
  readonly #allowance: Allowance;
  readonly #turns = new Map<unknown, Turn>();
  readonly #safely: (step: () => unknown) => unknown;
  #isAgent: boolean;
  #total: Report | undefined;
  #model: string | undefined;
  #bytesWithoutJson = 0;
  #hasLostTurns = false;

  constructor(
    private readonly task: Task,
    commandLine: string[],
    breaker: Breaker,
  ) {
    this.#safely = breaker.whileOn((step: () => unknown) => step());
    this.#isAgent = commandLine.some((word, at) => (at < 2 && PROGRAM.test(basename(word))) || FLAG.test(word));
    this.#allowance = new Allowance(!this.#isAgent);
  }

  printed(data: unknown): void {
    const chunk = asBuffer(data);
    if (!chunk || (!this.#isAgent && this.#bytesWithoutJson > MAX_BYTES_WITHOUT_JSON)) return;
    this.#bytesWithoutJson += chunk.length;
    if (!this.#safely(() => this.#allowance.spend('tokens', false, () => this.#framer.push(chunk))))
      this.#framer.skip();
  }

  get isReady(): boolean {
    return (this.#turns.size === 0 && !this.#total) || this.#safely(() => offTheClock(isTableReady)) !== false;
  }

  spend(): Spend | undefined {
    return this.#isAgent
      ? (this.#safely(() => asExtra('sample', () => this.#spend())) as Spend | undefined)
      : undefined;
  }

  #read(json: Json): void {
    this.#bytesWithoutJson = 0;
    if (/^(result|turn\.completed)$/.test(typeOf(json))) return this.#readTotal(json);
    const message = typeOf(json) === 'assistant' ? { ...json.message, type: 'message' } : undefined;
    const { report, model, text = '', thinking = '' } = readEvent(message) ?? {};
    if (!report || !hasTokenCount(report.fields)) return;
    [this.#isAgent, this.#model] = [true, model ?? this.#model];
    // Each block of one turn comes in a message of its own, with the same id and usage.
    const id: unknown = message.id ?? this.#turns.size;
    const estimate = (this.#turns.get(id)?.estimate ?? 0) + estimateTokens(text + thinking);
    if (this.#turns.has(id) || this.#turns.size < MAX_TURNS) this.#turns.set(id, { report, estimate });
    else this.#hasLostTurns = true;
  }

  /** Claude Code's and Gemini's `result`, and Codex's `turn.completed`. */
  #readTotal({ usage, stats, total_cost_usd: cost }: Json): void {
    const { input_tokens, output_tokens, cached_input_tokens: cached, cached: geminiCached } = usage ?? stats ?? {};
    if (!amount(input_tokens) && !amount(output_tokens)) return;
    this.#isAgent = true;
    this.#total =
      cost === undefined
        ? reportOf('plain', { input_tokens, output_tokens, cache_read_tokens: cached ?? geminiCached })
        : reportOf('anthropic', { ...usage, cost });
  }

  #spend(): Spend {
    const model = printable(this.#model ?? 'unknown');
    const provider = this.#model ? providerOf('', 'anthropic', model) : { name: 'agent' };
    const call = { provider: provider.name, model, avoidable: 'yes' as const };
    const hasAllTurns = !this.#hasLostTurns && !this.#allowance.isSpent && !this.#framer.lostData;
    if (this.#turns.size > 0 && !(this.#total && (this.task.beganAfterCancel || !hasAllTurns)))
      return { ...call, ...this.#sumOfTurns(provider), ...(!hasAllTurns && { input: 'unknown' }) };
    if (!this.#total) return { ...call, input: 'unknown', output: 'unknown', costUsd: 0 };
    const usage = readUsage(this.#total);
    const { input = 0, output = 0 } = usage;
    const costUsd = priceOf(provider, undefined, this.#model, { input, output, usage });
    const [inputCount, outputCount] = [input, output].map((tokens): TokenCount => ({ tokens, accuracy: 'reported' }));
    return shareByTime({ ...call, input: inputCount!, output: outputCount!, costUsd }, this.task);
  }

  /** The first turn was under way at the cancel, so its input is no waste. All its output counts. */
  #sumOfTurns(provider: Provider): Pick<Spend, 'input' | 'output' | 'costUsd'> {
    const sum = { input: 0, output: 0, costUsd: 0 };
    for (const [at, { report, estimate }] of [...this.#turns.values()].entries()) {
      const usage = readUsage(report, provider.priceId);
      const input = at === 0 && !this.task.beganAfterCancel ? 0 : (usage.input ?? 0);
      const output = Math.max(usage.output ?? 0, Math.round(estimate));
      sum.input += input;
      sum.output += output;
      sum.costUsd += priceOf(provider, undefined, this.#model, { input, output, usage }) ?? NaN;
    }
    const costUsd = Number.isNaN(sum.costUsd) ? undefined : sum.costUsd;
    return { input: estimated(sum.input), output: estimated(sum.output), costUsd };
  }
}
