// One usual call of each library that the agent's advice knows: its packages, what it imports, and the call.
// The first that matches a package counts. `node` is for Node's own functions.
const any = (...names) => `declare const ${names.map((name) => `${name}: any`).join(', ')};`;
const client = (name, type, from) => `import type { ${type} } from '${from}'; declare const ${name}: ${type};`;

export const CALLS = [
  ['node', '', 'fetch(url)'],
  ['undici', "import { request } from 'undici';", 'request(url)'],
  ['axios', "import axios from 'axios';", 'axios.get(url)'],
  ['@nestjs/axios', client('http', 'HttpService', '@nestjs/axios'), 'http.get(url)'],
  ['got', "import got from 'got';", 'got(url)'],
  ['ky', "import ky from 'ky';", 'ky(url)'],
  ['ofetch', "import { ofetch } from 'ofetch';", 'ofetch(url)'],
  ['node-fetch|cross-fetch', "import fetch from 'node-fetch';", 'fetch(url)'],
  [
    'graphql-request',
    `import { request } from 'graphql-request'; declare const document: string;`,
    'request({ url, document })',
  ],
  ['openai', client('openai', 'OpenAI', 'openai'), 'openai.chat.completions.create({ model, messages })'],
  ['groq-sdk', client('groq', 'Groq', 'groq-sdk'), 'groq.chat.completions.create({ model, messages })'],
  ['@anthropic-ai/claude-agent-sdk', "import { query } from '@anthropic-ai/claude-agent-sdk';", 'query({ prompt })'],
  [
    '@anthropic-ai/(?!claude-code).*',
    client('anthropic', 'Anthropic', '@anthropic-ai/sdk') + any('max_tokens'),
    'anthropic.messages.create({ model, messages, max_tokens })',
  ],
  [
    '@google/genai',
    client('ai', 'GoogleGenAI', '@google/genai') + any('contents'),
    'ai.models.generateContent({ model, contents })',
  ],
  [
    '@mistralai/mistralai',
    client('mistral', 'Mistral', '@mistralai/mistralai'),
    'mistral.chat.complete({ model, messages })',
  ],
  ['cohere-ai', client('cohere', 'CohereClientV2', 'cohere-ai'), 'cohere.chat({ model, messages })'],
  ['ai\\d*|@ai-sdk/.*', "import { generateText } from 'ai';", 'generateText({ model, prompt })'],
  ['genkit|@genkit-ai/.*', client('ai', 'Genkit', 'genkit'), 'ai.generate({ model, prompt })'],
  ['@mastra/.*', client('agent', 'Agent', '@mastra/core/agent'), 'agent.generate(prompt)'],
  ['@langchain/.*|langchain', client('chat', 'ChatOpenAI', '@langchain/openai'), 'chat.invoke(prompt)'],
  ['@openai/agents.*', `import { run } from '@openai/agents';${any('agent')}`, 'run(agent, prompt)'],
  [
    '@modelcontextprotocol/sdk',
    client('mcp', 'Client', '@modelcontextprotocol/sdk/client/index.js') + any('tool'),
    'mcp.callTool(tool)',
  ],
  ['@aws-sdk/.*|@smithy/.*', client('aws', 'S3Client', '@aws-sdk/client-s3') + any('command'), 'aws.send(command)'],
  ['@elastic/.*', client('elastic', 'Client', '@elastic/elasticsearch') + any('search'), 'elastic.search(search)'],
  ['execa', "import { execa } from 'execa'; declare const command: string, args: string[];", 'execa(command, args)'],
].map(([packages, imports, call]) => ({
  packages,
  call,
  source: `${imports} declare const url: string, prompt: string; ${any('model', 'messages')} export {};\n${call}`,
}));
