// Turns what was seen of one call into its tokens and its price.
import { printable } from '../../base/text/printable';
import type { Spend, TokenCount } from '../../ledger/types';
import type { Answer } from './answer';
import { providerOf } from './providers';
import type { Api, Family } from './recognise';
import type { UsageFormat } from './usage';

type Tokens = TokenCount | 'unknown';

const NONE: TokenCount = { tokens: 0, accuracy: 'reported' };

const FAMILY_OF_FORMAT: Partial<Record<UsageFormat, Family>> = { anthropic: 'anthropic', gemini: 'google' };

export interface Reading {
  api: Api;
  host: string;
  answer: Answer | undefined;
  requestedModel: string | undefined;
  streams: boolean;
  wasAborted: boolean;
  estimateInput(): number | undefined;
}

/** The part of a call that counts: all of it, all but its input, or what came after the cancel. */
export type Part = 'whole' | 'answer' | { unsentShare: number };

/** The model that answered, but under the name that was asked for if it only adds a date or a version to that. */
function labelOf(requested: string | undefined, answered: string | undefined): string {
  const isAlias =
    requested !== undefined &&
    answered?.replace(/-(\d{4}-?\d\d-?\d\d|\d{3,4})$/, '') === requested.replace(/-latest$/, '');
  return (isAlias ? requested : (answered ?? requested)) ?? 'unknown';
}

function outputOf({ api, answer, streams, wasAborted }: Reading, part: Part, priceId: string | undefined): Tokens {
  const bytes = typeof part === 'string' ? answer?.bytes : answer?.bytesAfterCut;
  // A call that does not stream is billed whole, even if it is aborted and we never see its answer.
  if (!answer || !bytes) return !api.isOpaque && (streams || answer) ? NONE : 'unknown';
  if (!answer.readable) return !api.isOpaque && streams && wasAborted && answer.bytes < 1024 ? NONE : 'unknown';
  return typeof part === 'string'
    ? answer.tally.wholeOutput(priceId)
    : answer.tally.outputAfterCut(part.unsentShare, priceId);
}

/** Undefined if that part used nothing. */
export function spendOf(reading: Reading, part: Part): Spend | undefined {
  const { api, answer, requestedModel, streams } = reading;
  const tally = answer?.tally;
  const model = printable(labelOf(requestedModel, api.family === 'bedrock' ? undefined : tally?.model));
  const family = tally?.isOllama ? 'ollama' : (api.needsUsage && FAMILY_OF_FORMAT[tally!.format!]) || api.family;
  const provider = providerOf(reading.host, family, model, api.providerId);
  const stated = tally?.usage(provider.priceId) ?? {};
  // An embedding has no output, so whatever its total includes is input.
  const usage =
    api.embeds && stated.output ? { ...stated, input: (stated.input ?? 0) + stated.output, output: 0 } : stated;
  const estimate = part === 'whole' && usage.input === undefined && !api.isOpaque ? reading.estimateInput() : undefined;
  const known: Tokens =
    usage.input === undefined
      ? estimate
        ? { tokens: estimate, accuracy: 'estimated' }
        : 'unknown'
      : { tokens: usage.input, accuracy: usage.isInDoubt ? 'estimated' : 'reported' };
  const input = part === 'whole' ? known : NONE;
  // An answer in a format that is not known shows its output only by stating it.
  const isUnstated = api.isOpaque && usage.output === undefined && !tally?.hasText;
  const output = api.embeds
    ? NONE
    : isUnstated
      ? usage.input
        ? NONE
        : 'unknown'
      : outputOf(reading, part, provider.priceId);
  if ([input, output].every((side) => side !== 'unknown' && side.tokens === 0)) return undefined;

  const { priceOf } = require('./prices') as typeof import('./prices');
  const [inputTokens = 0, outputTokens = 0] = [input, output].map((side) => (side === 'unknown' ? 0 : side.tokens));
  const billed = { input: inputTokens, output: outputTokens, usage, serviceTier: tally?.serviceTier };
  const hasTokens = inputTokens + outputTokens > 0;
  const price = hasTokens || tally?.hasReport ? priceOf(provider, requestedModel, tally?.model, billed) : undefined;
  const stoppable = streams ? provider.abortStopsBilling : false;
  const avoidable = part === 'whole' || stoppable ? 'yes' : stoppable === false ? 'no' : 'unknown';
  // With no tokens there is nothing that lacks a price.
  const models = { requested: requestedModel, answered: tally?.model && printable(tally.model) };
  const costUsd = hasTokens ? price : (price ?? 0);
  return {
    provider: provider.name,
    model,
    models,
    stopsAtAbort: stoppable === true,
    input,
    output,
    costUsd,
    avoidable,
  };
}
