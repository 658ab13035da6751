// The token estimator against a real tokeniser, on the prose and code of published packages.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { heading, median, path, row } from './rig.mjs';

const PASSAGE = 2000;
const CORPORA = {
  "prose (Fastify's and pino's docs, without their code)": [['fastify/docs', 'pino/docs'], '.md'],
  'code (Express, Fastify, pino and prom-client)': [
    ['express/lib', 'fastify/lib', 'pino/lib', 'prom-client/lib'],
    '.js',
  ],
};

export function estimator() {
  const require = createRequire(path('peers/'));
  const { estimateTokens } = require('../../dist/observe/llm/estimate');
  const encoding = require('js-tiktoken').getEncoding('o200k_base');
  heading(
    `The estimator's error against o200k_base, on passages of ${PASSAGE} characters`,
    'text',
    'passages',
    'over all',
    'median size',
    '95th percentile',
  );
  for (const [name, [folders, ending]] of Object.entries(CORPORA)) {
    const files = folders
      .map((folder) => path(`../node_modules/${folder}/`))
      .flatMap((folder) =>
        readdirSync(folder, { recursive: true })
          .filter((file) => file.endsWith(ending))
          .map((file) => folder + file),
      );
    const text = files.map((file) => readFileSync(file, 'utf8').replaceAll(/```[^]*?```/g, '')).join('\n');
    const pairs = text
      .match(new RegExp(`[^]{${PASSAGE}}`, 'g'))
      .map((passage) => [estimateTokens(passage), encoding.encode(passage).length]);
    const [estimated, counted] = [0, 1].map((side) => pairs.reduce((sum, pair) => sum + pair[side], 0));
    const errors = pairs.map(([estimate, truth]) => Math.abs(estimate / truth - 1)).toSorted((a, b) => a - b);
    row(
      name,
      pairs.length,
      ...[estimated / counted - 1, median(errors), errors[Math.floor(errors.length * 0.95)]].map(
        (share) => `${(100 * share).toFixed(1)}%`,
      ),
    );
  }
}
