// Some libraries hand an error that comes before a stream's first text to a callback, and end the stream as if it were
// empty. The AI SDK does. So such an error is safe to cause only in a caller that is known to throw it.
import type { Origin } from '../ledger/types';

/** HTTP clients, and the model makers' own SDKs. */
const THROWING_AGENT =
  /^(node$|node-fetch|undici|axios|got |(Azure)?OpenAI\/JS|Anthropic\w*\/JS|google-genai|aws-sdk-js|langchainjs)/i;
const THROWING_PACKAGE =
  /^(undici|axios|follow-redirects|got|ky|(node|cross)-fetch|openai|@anthropic-ai\/.*sdk|@google\/genai|@aws-sdk\/.*|@smithy\/.*|@langchain\/.*|@opentelemetry\/.*|dd-trace|@sentry\/.*)$/;

/** The stack is not always there, and a library need not name itself, so either can speak against it. */
export const throwsEarlyErrors = (userAgent: string | undefined, origin: Origin | undefined): boolean =>
  (!userAgent || THROWING_AGENT.test(userAgent)) &&
  !origin?.isPending &&
  [origin?.package, origin?.callee].every((name) => !name || THROWING_PACKAGE.test(name));
