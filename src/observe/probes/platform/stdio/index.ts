import type { ChildProcess } from 'node:child_process';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { subscribe } from '../../../../base/natives';
import { intercept } from '../../../../runtime/patching/patch';
import type { Conversation } from './conversation';

const isJsonRpc = (chunk: unknown): chunk is string =>
  typeof chunk === 'string' && chunk.startsWith('{') && chunk.endsWith('\n') && chunk.includes('"jsonrpc"');

/** A client of an MCP server on standard input and output. Such a child usually starts before the service listens. */
export function install(breaker: Breaker): void {
  function watch(child: ChildProcess): void {
    let conversation: Conversation | undefined;
    const wrote = breaker.whileOn((_: unknown, [chunk]: unknown[]) => {
      if (!isJsonRpc(chunk)) return;
      conversation ??= new (require('./conversation') as typeof import('./conversation')).Conversation(child, breaker);
      conversation.sent(chunk);
    });
    if (child.stdin && child.stdout) intercept(child.stdin, 'write', wrote);
  }
  subscribe(
    'child_process',
    breaker.whileOn((message) => {
      const child = (message as { process: ChildProcess }).process;
      child.once(
        'spawn',
        breaker.guard(() => watch(child)),
      );
    }),
  );
}
