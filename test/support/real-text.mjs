import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { library, ROOT } from './paths.mjs';

const encoding = library('js-tiktoken').getEncoding('o200k_base');

export const countTokens = (text) => encoding.encode(text).length;
export const tokensOf = (text) => encoding.encode(text).map((token) => encoding.decode([token]));
export const textOf = (file) => readFileSync(join(ROOT, 'node_modules', file), 'utf8');

/** Published prose and code, from the development dependencies. */
export const SAMPLES = {
  prose: [
    'fastify/docs/Guides/Recommendations.md',
    'fastify/docs/Guides/Style-Guide.md',
    'fastify/docs/Guides/Delay-Accepting-Requests.md',
    'typescript/LICENSE',
  ],
  code: ['express/lib/response.js', 'fastify/lib/reply.js', 'prom-client/lib/histogram.js', '@types/node/stream.d.ts'],
};
