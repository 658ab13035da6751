import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { readConfig } from '../base/config/read';
import type { CheckState, Hop } from '../report/timelines/checks';
import { type Plan, Unjudged } from './options';
import type { Service } from './service';

/** Asks the agents of a service what became of the checked requests. */
export class AgentClient {
  readonly address: string;
  readonly #token: string | undefined;

  constructor(
    private readonly plan: Plan,
    /** Without one, there is one agent, which runs already. */
    private readonly service: Service | undefined,
  ) {
    const { host, port, token } = readConfig(process.env);
    const reachable = /^(0\.0\.0\.0|::)$/.test(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
    const configured = `http://${reachable}:${port === 'off' ? 19_464 : port.first}`;
    this.address = plan.agent ?? configured;
    this.#token = plan.token ?? token;
  }

  /** For each id, the requests that it has caused, in order. Undefined if no agent answers. */
  async hops(ids: string[]): Promise<Record<string, Hop[]> | undefined> {
    const addresses = this.service?.agentPorts.map((port) => `http://127.0.0.1:${port}`) ?? [this.address];
    const answers = await Promise.all(addresses.map((address) => this.#ask(address, ids)));
    if (!answers.some(Boolean)) return undefined;
    const hopsOf = (id: string): Hop[] =>
      answers
        .flatMap((states) => (states?.[id] ? [states[id], ...(states[id].later ?? [])] : []))
        .toSorted((a, b) => a.startedAt - b.startedAt);
    return Object.fromEntries(ids.map((id) => [id, hopsOf(id)]));
  }

  /** A service that is stuck in synchronous code may take a while to answer. */
  async #ask(address: string, ids: string[]): Promise<Record<string, CheckState> | undefined> {
    const { plan } = this;
    const headers = this.#token ? { authorization: `Bearer ${this.#token}` } : {};
    // Not `fetch`, which a test that calls us may well have mocked.
    const req = (address.startsWith('https') ? https : http).get(`${address}/checks?ids=${ids.join(',')}`, {
      headers,
      agent: false,
      signal: plan.signal,
      timeout: plan.maxTimeMs,
    });
    req.on('timeout', () => req.destroy()).on('error', () => {});
    let res: IncomingMessage;
    let body: string;
    try {
      [res] = (await once(req, 'response')) as [IncomingMessage];
      body = await text(res);
    } catch {
      plan.signal?.throwIfAborted();
      return undefined;
    }
    if (res.statusCode === 401 || res.statusCode === 403)
      throw new Unjudged(`The agent at ${address} refused the check: ${body.trim().slice(0, 200)}`);
    if (!body.startsWith('{"checks":')) throw new Unjudged(`What answers at ${address} is not a postcancel agent.`);
    return (JSON.parse(body) as { checks: Record<string, CheckState> }).checks;
  }
}
