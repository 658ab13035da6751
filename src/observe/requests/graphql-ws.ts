// Each operation on a GraphQL WebSocket is a request of its own, which its client can cancel while the socket stays.
import { countDrop } from '../../base/diagnostics/drops';
import type { RequestRecord } from '../../ledger/task';
import type { Context } from '../../runtime/context/context';
import { ledger } from '../../runtime/ledger';
import { parseJson } from '../llm/framing';
import { operationNameOf } from '../routes/procedure';
import { beginRequest } from './begin';
import { roleOf } from './roles';

const MAX_OPERATIONS = 1000;
const MAX_MESSAGE_BYTES = 64 * 1024;
const SENT = /^\{(?=.{0,200}?"id":"([^"]{1,200})")(?=.{0,220}?"type":"(\w+)")/;

/** graphql-ws's, and that of subscriptions-transport-ws before it. */
export const speaksGraphql = (protocol: unknown): boolean =>
  protocol === 'graphql-transport-ws' || protocol === 'graphql-ws';

export class Operations {
  readonly #byId = new Map<string, Context>();

  constructor(private readonly session: RequestRecord) {
    roleOf.set(session, 'carrier');
  }

  /** Gives the context in which the server is to handle the message, if that is an operation's. */
  received(data: unknown): Context | undefined {
    const isReadable = (typeof data === 'string' || Buffer.isBuffer(data)) && data.length <= MAX_MESSAGE_BYTES;
    const { id, type, payload } = ((isReadable && parseJson(data.toString())) || {}) as Record<string, unknown>;
    if (typeof id !== 'string') return undefined;
    const known = this.#byId.get(id);
    if (type === 'subscribe' || type === 'start') return known ? undefined : this.#begin(id, operationNameOf(payload));
    if (known && (type === 'complete' || type === 'stop'))
      this.#end(id, (request) => ledger.cancel(request, 'client-cancel'));
    return known;
  }

  sent(data: unknown): void {
    const [, id, type] = (typeof data === 'string' && SENT.exec(data)) || [];
    if (type === 'complete' || type === 'error') this.#end(id!, (request) => ledger.complete(request));
  }

  /** The operations end as their session did. */
  closed(): void {
    for (const id of this.#byId.keys())
      this.#end(id, (request) => ledger.cancel(request, this.session.reason ?? 'client-gone'));
  }

  #begin(id: string, name: string | undefined): Context | undefined {
    if (this.#byId.size >= MAX_OPERATIONS) return void countDrop('requests');
    const { session } = this;
    const context = beginRequest('operation', 'NONE', {
      describe: (request) =>
        Object.assign(request, { route: session.currentRoute(), routeSource: session.routeSource }),
      procedure: () => name,
    });
    this.#byId.set(id, context);
    return context;
  }

  #end(id: string, end: (request: RequestRecord) => void): void {
    const request = this.#byId.get(id)?.request;
    if (!request) return;
    this.#byId.delete(id);
    end(request);
    // The server sends nothing more for it.
    request.cancellation?.answered();
  }
}
