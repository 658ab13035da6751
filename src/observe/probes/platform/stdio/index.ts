import type { ChildProcess } from 'node:child_process';
import { defineProbe, type Probe } from '../../../../kernel/probe';
import type { Conversation } from './conversation';

const isJsonRpc = (chunk: unknown): chunk is string =>
  typeof chunk === 'string' && chunk.startsWith('{') && chunk.endsWith('\n') && chunk.includes('"jsonrpc"');

function watch(child: ChildProcess): void {
  let conversation: Conversation | undefined;
  if (!child.stdin || !child.stdout) return;
  probe.tap(child.stdin, 'write', (_, [chunk]) => {
    if (!probe.gate.isOn || !isJsonRpc(chunk)) return;
    conversation ??= new (require('./conversation') as typeof import('./conversation')).Conversation(child, probe);
    conversation.sent(chunk);
  });
}

function onChild({ process: child }: { process: ChildProcess }): void {
  child.once('spawn', probe.whileOn(watch.bind(undefined, child)));
}

/** A client of an MCP server on standard input and output. Such a child usually starts before the service listens. */
export const probe: Probe = defineProbe({
  name: 'stdio',
  early: true,
  install: () => probe.subscribe('child_process', onChild),
});
