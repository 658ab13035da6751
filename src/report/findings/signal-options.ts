// Written by `npm run signal-options`, from each library's own types.

export interface SignalOption {
  /** A regular expression. */
  packages: string;
  option: string;
  value: string;
  call: string;
}

export const SIGNAL_OPTIONS: SignalOption[] = [
  {
    packages: 'node',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'fetch(url, { signal: currentSignal() })',
  },
  {
    packages: 'undici',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'request(url, { signal: currentSignal() })',
  },
  {
    packages: 'axios',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'axios.get(url, { signal: currentSignal() })',
  },
  {
    packages: '@nestjs/axios',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'http.get(url, { signal: currentSignal() })',
  },
  {
    packages: 'got',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'got(url, { signal: currentSignal() })',
  },
  {
    packages: 'ky',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'ky(url, { signal: currentSignal() })',
  },
  {
    packages: 'ofetch',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'ofetch(url, { signal: currentSignal() })',
  },
  {
    packages: 'node-fetch|cross-fetch',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'fetch(url, { signal: currentSignal() })',
  },
  {
    packages: 'graphql-request',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'request({ url, document, signal: currentSignal() })',
  },
  {
    packages: 'openai',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'openai.chat.completions.create({ model, messages }, { signal: currentSignal() })',
  },
  {
    packages: 'groq-sdk',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'groq.chat.completions.create({ model, messages }, { signal: currentSignal() })',
  },
  {
    packages: '@anthropic-ai/claude-agent-sdk',
    option: '`abortController` inside its `options`',
    value: 'currentController()',
    call: 'query({ prompt, options: { abortController: currentController() } })',
  },
  {
    packages: '@anthropic-ai/(?!claude-code).*',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'anthropic.messages.create({ model, messages, max_tokens }, { signal: currentSignal() })',
  },
  {
    packages: '@google/genai',
    option: '`abortSignal` inside its `config`',
    value: 'currentSignal()',
    call: 'ai.models.generateContent({ model, contents, config: { abortSignal: currentSignal() } })',
  },
  {
    packages: '@mistralai/mistralai',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'mistral.chat.complete({ model, messages }, { signal: currentSignal() })',
  },
  {
    packages: 'cohere-ai',
    option: 'its `abortSignal` option',
    value: 'currentSignal()',
    call: 'cohere.chat({ model, messages }, { abortSignal: currentSignal() })',
  },
  {
    packages: 'ai\\d*|@ai-sdk/.*',
    option: 'its `abortSignal` option',
    value: 'currentSignal()',
    call: 'generateText({ model, prompt, abortSignal: currentSignal() })',
  },
  {
    packages: 'genkit|@genkit-ai/.*',
    option: 'its `abortSignal` option',
    value: 'currentSignal()',
    call: 'ai.generate({ model, prompt, abortSignal: currentSignal() })',
  },
  {
    packages: '@mastra/.*',
    option: 'its `abortSignal` option',
    value: 'currentSignal()',
    call: 'agent.generate(prompt, { abortSignal: currentSignal() })',
  },
  {
    packages: '@langchain/.*|langchain',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'chat.invoke(prompt, { signal: currentSignal() })',
  },
  {
    packages: '@openai/agents.*',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'run(agent, prompt, { signal: currentSignal() })',
  },
  {
    packages: '@modelcontextprotocol/sdk',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'mcp.callTool(tool, undefined, { signal: currentSignal() })',
  },
  {
    packages: '@aws-sdk/.*|@smithy/.*',
    option: 'its `abortSignal` option',
    value: 'currentSignal()',
    call: 'aws.send(command, { abortSignal: currentSignal() })',
  },
  {
    packages: '@elastic/.*',
    option: 'its `signal` option',
    value: 'currentSignal()',
    call: 'elastic.search(search, { signal: currentSignal() })',
  },
  {
    packages: 'execa',
    option: 'its `cancelSignal` option',
    value: 'currentSignal()',
    call: 'execa(command, args, { cancelSignal: currentSignal() })',
  },
];
