import { type Slot, slot } from '../../ledger/slots';
import type { Spend } from '../../ledger/types';
import { apportion } from './apportion';

/** The spend of any number of LLM calls. */
export interface SpendTotal {
  model: string;
  inputTokens: number;
  outputTokens: number;
  /** How many of those tokens are estimates. */
  estimatedTokens: number;
  /** Of the calls that have a price. */
  costUsd: number;
  /** The part of the cost that an abort would have saved. */
  avoidableUsd: number;
  calls: number;
  avoidableCalls: number;
  unavoidableCalls: number;
  /** Remote jobs, which only their cancel endpoint stops. */
  jobCalls: number;
  unpricedCalls: number;
  /** Calls whose usage could not be read. Their tokens are missing from the figures. */
  unknownCalls: number;
}

export function totalOf(spend: Spend): SpendTotal {
  const counts = [spend.input, spend.output].filter((count) => count !== 'unknown');
  const costUsd = spend.costUsd ?? 0;
  return {
    model: spend.model,
    inputTokens: spend.input === 'unknown' ? 0 : spend.input.tokens,
    outputTokens: spend.output === 'unknown' ? 0 : spend.output.tokens,
    estimatedTokens: counts.reduce((sum, count) => sum + (count.accuracy === 'estimated' ? count.tokens : 0), 0),
    costUsd,
    avoidableUsd: spend.avoidable === 'yes' ? costUsd : 0,
    calls: 1,
    avoidableCalls: Number(spend.avoidable === 'yes'),
    unavoidableCalls: Number(spend.avoidable === 'no'),
    jobCalls: Number(spend.avoidable === 'by-endpoint'),
    unpricedCalls: Number(spend.costUsd === undefined),
    unknownCalls: Number(counts.length < 2),
  };
}

/** With a `sign` of -1, `b` is an earlier figure for the same calls, and is taken off. */
export function addSpend(a: SpendTotal | undefined, b: SpendTotal | undefined, sign = 1): SpendTotal | undefined {
  if (!a || !b) return a ?? b;
  const sum = { ...a, model: a.model === b.model || sign < 0 ? a.model : 'several' };
  for (const key of Object.keys(a) as (keyof SpendTotal)[]) if (key !== 'model') sum[key] += sign * b[key];
  return sum;
}

/** On an orphan: the spend of its own call, or of the calls inside it. */
export const spendOf: Slot<SpendTotal> = slot();

/** Parts that add up to the whole. */
export function splitSpend(whole: SpendTotal | undefined, weights: number[]): SpendTotal[] {
  if (!whole) return [];
  const sum = weights.reduce((a, b) => a + b, 0);
  const parts = weights.map(() => ({ ...whole }));
  for (const key of Object.keys(whole) as (keyof SpendTotal)[]) {
    if (key === 'model') continue;
    const shares = key.endsWith('Usd')
      ? weights.map((weight) => (whole[key] * weight) / sum)
      : apportion(whole[key], weights);
    for (const [index, part] of parts.entries()) part[key] = shares[index]!;
  }
  return parts;
}
