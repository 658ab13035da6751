import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { readConfig } from '../base/config/read';
import type { CheckState } from '../report/timelines/checks';
import { type Plan, Unjudged } from './options';

/** Asks one agent what became of the checked requests. */
export class AgentClient {
  readonly address: string;
  readonly #token: string | undefined;

  constructor(
    private readonly plan: Plan,
    ownPort: number | undefined,
  ) {
    const { host, port, token } = readConfig(process.env);
    const reachable = /^(0\.0\.0\.0|::)$/.test(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
    const configured = `http://${reachable}:${port === 'off' ? 19_464 : port.first}`;
    this.address = ownPort ? `http://127.0.0.1:${ownPort}` : (plan.agent ?? configured);
    this.#token = plan.token ?? token;
  }

  /** Undefined if nothing answers. A service that is stuck in synchronous code may take a while to. */
  async states(ids: string[]): Promise<Record<string, CheckState> | undefined> {
    const { address, plan } = this;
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
