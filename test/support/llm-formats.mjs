// Providers' responses, as they are on the wire. Each format turns pieces of text and a usage into chunks of bytes.
import { crc32 } from 'node:zlib';

const sse = (json, name) => `${name ? `event: ${name}\n` : ''}data: ${JSON.stringify(json)}\n\n`;
const typed = (type, fields) => sse({ type, ...fields }, type);

function frame(type, json) {
  const headers = Object.entries({
    ':event-type': type,
    ':content-type': 'application/json',
    ':message-type': 'event',
  }).map(([name, value]) =>
    Buffer.concat([Buffer.of(name.length), Buffer.from(name), Buffer.of(7, 0, value.length), Buffer.from(value)]),
  );
  const bytes = Buffer.concat([Buffer.alloc(12), ...headers, Buffer.from(JSON.stringify(json)), Buffer.alloc(4)]);
  bytes.writeUInt32BE(bytes.length, 0);
  bytes.writeUInt32BE(Buffer.concat(headers).length, 4);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 8)), 8);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, -4)), bytes.length - 4);
  return bytes;
}

const chatChunk = (fields) =>
  sse({ id: 'c', object: 'chat.completion.chunk', created: 1, model: 'gpt-4.1-2025-04-14', ...fields });
const chatUsage = ({ input, output }) => ({
  prompt_tokens: input,
  completion_tokens: output,
  total_tokens: input + output,
});
const item = (text) => ({
  id: 'm',
  type: 'message',
  role: 'assistant',
  status: 'completed',
  content: [{ type: 'output_text', text, annotations: [] }],
});
const response = (text, usage) => ({
  id: 'r',
  object: 'response',
  created_at: 1,
  model: 'gpt-4.1',
  output: text ? [item(text)] : [],
  usage: usage && { input_tokens: usage.input, output_tokens: usage.output },
});
const message = (usage, text) => ({
  id: 'm',
  type: 'message',
  role: 'assistant',
  model: 'claude-sonnet-4-5',
  content: text ? [{ type: 'text', text }] : [],
  usage,
});
const candidate = (text, usage) => ({
  candidates: [{ content: { role: 'model', parts: [{ text }] } }],
  usageMetadata: { promptTokenCount: usage.input, candidatesTokenCount: usage.output },
});
const invoked = (json) => frame('chunk', { bytes: Buffer.from(JSON.stringify(json)).toString('base64') });

/** `tokensAPiece` is how the real provider batches them. `piece` is given the usage so far. */
export const FORMATS = {
  chat: {
    type: 'text/event-stream',
    tokensAPiece: 1,
    open: () => chatChunk({ choices: [{ index: 0, delta: { role: 'assistant', content: '' } }] }),
    piece: (content) => chatChunk({ choices: [{ index: 0, delta: { content } }] }),
    close: (usage) =>
      `${chatChunk({ choices: [{ index: 0, delta: {}, finish_reason: 'stop' }] })}${usage.withheld ? '' : chatChunk({ choices: [], usage: chatUsage(usage) })}data: [DONE]\n\n`,
    whole: (content, usage) => ({
      id: 'c',
      object: 'chat.completion',
      model: 'gpt-4.1',
      choices: [{ index: 0, finish_reason: 'stop', message: { role: 'assistant', content } }],
      usage: chatUsage(usage),
    }),
  },
  responses: {
    type: 'text/event-stream',
    tokensAPiece: 1,
    open: () =>
      typed('response.created', { response: response() }) +
      typed('response.output_item.added', { output_index: 0, item: item('') }),
    piece: (delta) => typed('response.output_text.delta', { item_id: 'm', output_index: 0, content_index: 0, delta }),
    close: (usage, text) =>
      typed('response.output_text.done', { text }) +
      typed('response.output_item.done', { output_index: 0, item: item(text) }) +
      typed('response.completed', { response: response(text, usage) }),
    whole: response,
  },
  anthropic: {
    type: 'text/event-stream',
    tokensAPiece: 4,
    open: ({ input }) =>
      typed('message_start', {
        message: message({ input_tokens: input - 10, cache_read_input_tokens: 10, output_tokens: 1 }),
      }) + typed('content_block_start', { index: 0, content_block: { type: 'text', text: '' } }),
    piece: (text) => typed('content_block_delta', { index: 0, delta: { type: 'text_delta', text } }),
    close: ({ output }) =>
      typed('content_block_stop', { index: 0 }) +
      typed('message_delta', { delta: { stop_reason: 'end_turn' }, usage: { output_tokens: output } }) +
      typed('message_stop'),
    whole: (text, { input, output }) => message({ input_tokens: input, output_tokens: output }, text),
  },
  gemini: {
    type: 'text/event-stream',
    tokensAPiece: 20,
    open: () => '',
    piece: (text, usage) => `data: ${JSON.stringify(candidate(text, usage))}\r\n\r\n`,
    close: () => '',
    whole: candidate,
  },
  ollama: {
    type: 'application/x-ndjson',
    tokensAPiece: 1,
    open: () => '',
    piece: (content) =>
      `${JSON.stringify({ model: 'llama3.2', message: { role: 'assistant', content }, done: false })}\n`,
    close: ({ input, output }) =>
      `${JSON.stringify({ model: 'llama3.2', done: true, prompt_eval_count: input, eval_count: output })}\n`,
    whole: (content, { input, output }) => ({
      model: 'llama3.2',
      message: { content },
      done: true,
      prompt_eval_count: input,
      eval_count: output,
    }),
  },
  converse: {
    type: 'application/vnd.amazon.eventstream',
    tokensAPiece: 4,
    open: () => frame('messageStart', { role: 'assistant' }),
    piece: (text) => frame('contentBlockDelta', { contentBlockIndex: 0, delta: { text } }),
    close: ({ input, output }) =>
      Buffer.concat([
        frame('messageStop', { stopReason: 'end_turn' }),
        frame('metadata', { usage: { inputTokens: input, outputTokens: output } }),
      ]),
    whole: (text, { input, output }) => ({
      output: { message: { role: 'assistant', content: [{ text }] } },
      usage: { inputTokens: input, outputTokens: output },
    }),
  },
  invoke: {
    type: 'application/vnd.amazon.eventstream',
    tokensAPiece: 4,
    open: () => '',
    piece: (text) => invoked({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } }),
    close: ({ input, output }) =>
      invoked({
        type: 'message_stop',
        'amazon-bedrock-invocationMetrics': { inputTokenCount: input, outputTokenCount: output },
      }),
    whole: (text, { input, output }) => message({ input_tokens: input, output_tokens: output }, text),
  },
};

/** A stream of these tokens, as the bytes before and after the first `sentBefore` of them. */
export function streamOf(format, tokens, sentBefore, usage) {
  const pieces = (from, to) => {
    const chunks = [];
    for (let at = from; at < to; at += format.tokensAPiece) {
      const end = Math.min(to, at + format.tokensAPiece);
      chunks.push(format.piece(tokens.slice(at, end).join(''), { ...usage, output: end }));
    }
    return chunks;
  };
  const whole = { ...usage, output: tokens.length };
  return [
    [format.open(whole), ...pieces(0, sentBefore)],
    [...pieces(sentBefore, tokens.length), format.close(whole, tokens.join(''))],
  ].map((chunks) => Buffer.concat(chunks.map((chunk) => Buffer.from(chunk))));
}
