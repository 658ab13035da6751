// What the docs' examples take as given: the reader's own objects, and names that an earlier example imported.
import type * as Ai from 'ai';
import type { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import type { ExecFileException } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Worker } from 'node:worker_threads';
import type { Readable, Transform } from 'node:stream';
import type { Knex } from 'knex';
import type { Browser } from 'puppeteer-core';
import type OpenAI from 'openai';
import type { Pool } from 'pg';
import type * as Postcancel from 'postcancel';
import type * as Vitest from 'vitest';

type Options = { signal?: AbortSignal };

declare global {
  const currentScope: typeof Postcancel.currentScope;
  const keep: typeof Postcancel.keep;
  const runScope: typeof Postcancel.runScope;
  const scope: Postcancel.ExecutionScope;
  const test: typeof Vitest.test;
  const expect: typeof Vitest.expect;

  const req: IncomingMessage;
  const res: ServerResponse;
  const parser: Transform;
  const nest: import('@nestjs/common').INestApplication;
  const openai: OpenAI;
  const params: OpenAI.ChatCompletionCreateParamsNonStreaming;
  const model: Ai.LanguageModel;
  const pool: Pool;
  const knex: Knex;
  const browser: Browser;
  const rows: Readable;
  const toCsv: Transform;
  const script: string;
  const chatId: string;
  const redisClient: Redis;
  const queue: Queue;
  const job: { data: { token: unknown } };
  const worker: Worker;
  const bus: EventEmitter;
  const db: { insert(value: unknown): Promise<void>; save(value: unknown): Promise<void> };
  const audit: { write(value: unknown): Promise<void> };
  const sessions: { open(): Promise<{ close(): void }> };
  const plan: { name: string; run(signal: AbortSignal): Promise<void> }[];

  const redis: Redis;
  const mirrors: ((signal: AbortSignal) => Promise<string>)[];
  let flight: Promise<unknown> | undefined;

  const order: string;
  const port: number;
  const url: string;
  const file: string;
  const question: string;
  const report: string;
  const message: string;
  const chunk: string;
  const id: number;
  const args: string[];
  const pages: string[];

  function search(query: unknown, options: Options): Promise<string[]>;
  function callTool(options: Options): Promise<string>;
  function ask(signal: AbortSignal): Promise<string>;
  function render(signal: AbortSignal): Promise<void>;
  function loadRates(): Promise<number[]>;
  function enqueue(job: () => Promise<unknown>): Promise<void>;
  function forward(text: string): void;
  function convert(page: string): Promise<void>;
  function summarise(text: string): Promise<string>;
  function done(error: ExecFileException | null): void;
}
