// All that the probes know of following calls across services. The rest is loaded only where a key is set.
import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { type Slot, slot } from '../../ledger/slots';
import type { RequestRecord, Task } from '../../ledger/task';
import type { Downstream, Spend } from '../../ledger/types';
import type { Pace } from '../llm/pace';

export const ASK_HEADER = 'x-postcancel-ask';
export const REPORT_HEADER = 'x-postcancel-report';

/** An LLM call, as its request's account needs it. */
export interface MeteredCall {
  pace: Pace | undefined;
  readonly hasEnded: boolean;
  readonly hasReport: boolean;
  readonly isModelCall: boolean;
  readonly streams: boolean;
  /** The part of its output that is reasoning which was never sent. */
  readonly unsentShare: number;
  confirm(): void;
  readSoFar(): void;
  wholeSpend(): Spend | undefined;
  /** What it would waste if it were cancelled just after it was sent. */
  answerSpend(): Spend | undefined;
}

/** What a request has done, kept because its caller has asked for a report. No method throws. */
export interface Account {
  saw(task: Task, meter?: MeteredCall): void;
  /** For a change that is no task. */
  sawWrite(): void;
  /** The host is about to end the response. */
  willEnd(): void;
}

/** A call that has asked for a report. No method throws. */
export interface Followed {
  /** The value of `ASK_HEADER`. */
  readonly ask: string;
  sent(): void;
  received(sealed: unknown): void;
  readonly hasReport: boolean;
  downstream(task: Task): Downstream | undefined;
}

/** No method throws. */
export interface Chain {
  answerHttp1(request: RequestRecord, ask: string, res: ServerResponse): void;
  answerHttp2(request: RequestRecord, ask: string, stream: ServerHttp2Stream): void;
  /** `copied` is an ask that the host has put among the call's headers, as a proxy does. */
  follow(request: RequestRecord, host: string, path: string, copied: string | undefined): Followed | undefined;
  /** These put the ask into a client's own request, and take the report out of its response. */
  askByHttp1(followed: Followed, req: ClientRequest): void;
  takeFromHttp1(followed: Followed, res: IncomingMessage, part: 'headers' | 'trailers'): void;
  askByUndici(followed: Followed, request: { headers?: unknown }): void;
  /** From a list of names and values, or from an object. */
  take(followed: Followed, headers: unknown): void;
}

export const accountOf: Slot<Account> = slot();
export const followedOf: Slot<Followed> = slot();

export let chain: Chain | undefined;

export function connectChain(connected: Chain): void {
  chain = connected;
}
