import type { ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import type { Probe } from '../../../../kernel/probe';
import type { Task } from '../../../../ledger/task';
import { watchedContext } from '../../../../runtime/context/context';
import { parseJson } from '../../../llm/framing';
import { TopLevel } from '../../../llm/top-level';
import { newTask, openTask } from '../../../tasks/open';

const MAX_CALLS = 1000;
const NEWLINE = 10;
/** Any other method, such as `tools/call`, may change something. */
const READING = /^(initialize|ping|\w+\/(list|get|read)|resources\/templates\/list)$/;

/** The JSON-RPC calls to one child, one on each line. Only their ids and methods are read. */
export class Conversation {
  readonly #calls = new Map<unknown, Task>();
  #line = new TopLevel();

  constructor(
    private readonly child: ChildProcess,
    probe: Probe,
  ) {
    probe.tap(child.stdout!, 'push', (_, [chunk]) => this.#received(chunk));
  }

  sent(line: string): void {
    const message = new TopLevel();
    message.read(Buffer.from(line));
    const [id, method] = [message.fields.get('id'), message.fields.get('method')];
    if (method === 'notifications/cancelled')
      this.#end((parseJson(line) as { params?: { requestId?: unknown } } | undefined)?.params?.requestId, 'aborted');
    const context = watchedContext();
    if (!context || id === undefined || typeof method !== 'string' || this.#calls.size >= MAX_CALLS) return;
    const task = newTask(context, 'socket', basename(this.child.spawnfile));
    task.operation = method;
    if (READING.test(method)) task.statedEffect = 'read';
    if (openTask(task)) this.#calls.set(id, task);
  }

  #received(chunk: unknown): void {
    if (chunk === null) for (const id of this.#calls.keys()) this.#end(id, 'failed');
    if (!Buffer.isBuffer(chunk)) return;
    for (let from = 0; from < chunk.length;) {
      const end = chunk.indexOf(NEWLINE, from);
      this.#line.read(chunk.subarray(from, end < 0 ? undefined : end));
      if (end < 0) return;
      const { fields } = this.#line;
      this.#line = new TopLevel();
      // With a method, it is the server's own call.
      if (!fields.has('method')) this.#end(fields.get('id'), fields.has('error') ? 'failed' : 'finished');
      from = end + 1;
    }
  }

  #end(id: unknown, ending: 'finished' | 'failed' | 'aborted'): void {
    this.#calls.get(id)?.end(ending);
    this.#calls.delete(id);
  }
}
