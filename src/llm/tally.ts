import type { TokenCount } from '../ledger/types';
import { estimateTokens } from './estimate';
import type { LlmEvent, Usage } from './events';

/** A stream whose events average less than this is taken to send one token in each. */
const ONE_TOKEN_EVENTS = 1.3;

/** How far a response had got. */
interface Progress {
  events: number;
  estimate: number;
}

interface Report extends Progress {
  visible: number;
}

const START: Report = { events: 0, estimate: 0, visible: 0 };

/** Counts one response's output on either side of the cancel. It holds numbers only. */
export class Tally {
  readonly usage: Usage = {};
  model: string | undefined;
  /** Whether any message had a known shape. */
  understood = false;
  readonly #progress: Progress = { events: 0, estimate: 0 };
  #report: Report | undefined;
  #cut: { progress: Progress; report: Report } | undefined;

  add({ text, usage, model }: LlmEvent): void {
    this.understood = true;
    this.model ??= model;
    if (text) {
      this.#progress.events++;
      this.#progress.estimate += estimateTokens(text);
    }
    if (!usage) return;
    this.usage.input = usage.input ?? this.usage.input;
    this.usage.cachedInput = usage.cachedInput ?? this.usage.cachedInput;
    if (usage.output === undefined) return;
    this.usage.output = usage.output;
    this.usage.hidden = Math.min(usage.hidden ?? 0, usage.output);
    this.#report = { ...this.#progress, visible: usage.output - this.usage.hidden };
  }

  /** Everything from here on came after the cancel. */
  cut(): void {
    this.#cut ??= { progress: { ...this.#progress }, report: this.#report ?? START };
  }

  get hasText(): boolean {
    return this.#progress.events > 0;
  }

  /**
   * A provider reports a total, not a split, so the total is shared out by how much text came on each side.
   * Hidden reasoning precedes the text: `hiddenShare` is the part of it that fell after the cancel, if no text had come.
   */
  outputAfterCut(hiddenShare: number): TokenCount {
    const total = this.#progress;
    const { progress: before, report: base } = this.#cut ?? { progress: total, report: START };
    const oneEach = total.events > 1 && total.estimate / total.events < ONE_TOKEN_EVENTS;
    const weigh = (progress: Progress): number => (oneEach ? progress.events : progress.estimate);
    const after = weigh(total) - weigh(before);

    const report = this.#report;
    if (!report) return { tokens: Math.round(after), accuracy: 'estimated' };
    const from = weigh(report) > weigh(base) ? base : START;
    const span = weigh(report) - weigh(from);
    const visible = span > 0 ? (after * Math.max(0, report.visible - from.visible)) / span : after || report.visible;
    const hidden = before.events === 0 ? (this.usage.hidden ?? 0) : 0;
    const exact = report.events === total.events && (hidden === 0 || hiddenShare === 1);
    return { tokens: Math.round(visible + hidden * hiddenShare), accuracy: exact ? 'reported' : 'estimated' };
  }
}
