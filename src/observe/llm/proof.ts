import type { PromptFacts } from './prompt';
import type { Api } from './recognise';

// A known host, or a path with a fitting body, is enough to count a call as an LLM's.
// Aborting one takes proof, since it may be somebody's write.

/** Unlike an ERP's `sale.order`, these name a maker of models. */
const BEDROCK_MODEL =
  /^([a-z-]+\.)?(ai21|amazon|anthropic|cohere|deepseek|google|meta|mistral|openai|qwen|stability|twelvelabs|writer)\./;

const promptIn = (api: Api, body: PromptFacts): string[] => api.promptFields.filter((field) => body.fields.has(field));

/** `body` is undefined while it is incomplete. */
export function looksLikeModelCall(api: Api, body: PromptFacts | undefined): boolean {
  if (api.isModelHost || !body) return true;
  if (api.isOpaque) return api.neededFields?.every((field) => body.fields.has(field)) !== false;
  return (api.mayOmitModel || (api.model ?? body.model) !== undefined) && promptIn(api, body).length > 0;
}

/** Either a model's path on a host that serves only models, or a model's path with a body in that path's format. */
export function isProvenModelCall(api: Api, body: PromptFacts | undefined): boolean {
  if (api.isOnlyCounted) return false;
  if (api.isModelHost) return true;
  if (!body || api.isOpaque || !looksLikeModelCall(api, body) || !(api.model ?? body.model)) return false;
  if (promptIn(api, body).includes('messages')) return true;
  // The other fields of these two, such as `message`, are those of any form.
  if (api.family === 'bedrock') return BEDROCK_MODEL.test(api.model!);
  return api.family !== 'cohere' || /^(command|embed)-/.test(body.model!);
}
