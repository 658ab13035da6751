import http from 'node:http';
import { createGzip } from 'node:zlib';
import { FORMATS, streamOf } from './llm-formats.mjs';
import { SAMPLES, textOf, tokensOf } from './real-text.mjs';
import { startUpstream } from './upstream.mjs';

export const ANSWER = tokensOf(textOf(SAMPLES.prose[1])).slice(200, 300);
export const INPUT = 1234;

/** Sends 40 of its 100 tokens, and the other 60 once released. With `whole`, it answers in one piece. */
export function provider(formatName, { withheld, gzip, whole, createServer = http.createServer } = {}) {
  const format = FORMATS[formatName];
  return startUpstream(
    {
      async ''(call, res) {
        res.writeHead(200, {
          'content-type': whole ? 'application/json' : format.type,
          ...(gzip && { 'content-encoding': 'gzip' }),
        });
        const out = gzip ? createGzip({ flush: 2 }) : res;
        if (gzip) out.pipe(res);
        const [before, after] = streamOf(format, ANSWER, 40, { input: INPUT, withheld });
        if (!whole) out.write(before);
        await call.released;
        out.end(whole ? JSON.stringify(format.whole(ANSWER.join(''), { input: INPUT, output: 100 })) : after);
      },
    },
    createServer,
  );
}

/** Each gives the pieces of text that a real SDK reads from a stream. */
export const CLIENTS = {
  openai: `const openai = new (await import('openai')).default({ apiKey: 'test', baseURL });
    async function* ask(signal) {
      const stream = await openai.chat.completions.create({ model: 'gpt-4.1', stream: true, messages }, { signal }); // here
      for await (const chunk of stream) yield chunk.choices[0]?.delta.content;
    }`,
  'openai responses': `const openai = new (await import('openai')).default({ apiKey: 'test', baseURL });
    async function* ask(signal) {
      const stream = await openai.responses.create({ model: 'gpt-4.1', stream: true, input: messages }, { signal }); // here
      for await (const event of stream) yield event.delta;
    }`,
  '@anthropic-ai/sdk': `const anthropic = new (await import('@anthropic-ai/sdk')).default({ apiKey: 'test', baseURL });
    async function* ask(signal) {
      const stream = anthropic.messages.stream({ model: 'claude-sonnet-4-5', max_tokens: 200, messages }, { signal }); // here
      for await (const event of stream) yield event.delta?.text;
    }`,
  '@google/genai': `const google = new (await import('@google/genai')).GoogleGenAI({ apiKey: 'test', httpOptions: { baseUrl: baseURL } });
    async function* ask(abortSignal) {
      const stream = await google.models.generateContentStream({ model: 'gemini-2.5-flash', contents: messages[0].content, config: { abortSignal } }); // here
      for await (const chunk of stream) yield chunk.text;
    }`,
  ai: `const { streamText } = await import('ai');
    const model = (await import('@ai-sdk/openai')).createOpenAI({ apiKey: 'test', baseURL }).chat('gpt-4.1');
    async function* ask(abortSignal) {
      const result = streamText({ model, messages, abortSignal }); // here
      yield* result.textStream;
    }`,
  LangChain: `const model = new (await import('@langchain/openai')).ChatOpenAI({ model: 'gpt-4.1', apiKey: 'test', configuration: { baseURL } });
    async function* ask(signal) {
      const stream = await model.stream(messages, { signal }); // here
      for await (const chunk of stream) yield chunk.content;
    }`,
  'Bedrock Converse': `const aws = await import('@aws-sdk/client-bedrock-runtime');
    const bedrock = new aws.BedrockRuntimeClient({ region: 'us-east-1', endpoint: baseURL, credentials: { accessKeyId: 'test', secretAccessKey: 'test' } });
    async function* ask(abortSignal) {
      const command = new aws.ConverseStreamCommand({ modelId: 'us.amazon.nova-pro-v1:0', messages: [{ role: 'user', content: [{ text: messages[0].content }] }] });
      const { stream } = await bedrock.send(command, { abortSignal }); // here
      for await (const event of stream) yield event.contentBlockDelta?.delta.text;
    }`,
  'Bedrock InvokeModel': `const aws = await import('@aws-sdk/client-bedrock-runtime');
    const bedrock = new aws.BedrockRuntimeClient({ region: 'us-east-1', endpoint: baseURL, credentials: { accessKeyId: 'test', secretAccessKey: 'test' } });
    async function* ask(abortSignal) {
      const command = new aws.InvokeModelWithResponseStreamCommand({ modelId: 'us.anthropic.claude-3-5-haiku-20241022-v1:0', body: JSON.stringify({ messages }) });
      const { body } = await bedrock.send(command, { abortSignal }); // here
      for await (const { chunk } of body) yield JSON.parse(Buffer.from(chunk.bytes)).delta?.text;
    }`,
  'Ollama through node:http': `const { request } = await import('node:http');
    const { once } = await import('node:events');
    const { createInterface } = await import('node:readline');
    async function* ask(signal) {
      const req = request(baseURL + '/api/chat', { method: 'POST', signal }); // here
      const [input] = await once(req.end(JSON.stringify({ model: 'llama3.2', messages })), 'response');
      for await (const line of createInterface({ input })) yield JSON.parse(line).message?.content;
    }`,
};
