/** What to send, how to leave, and how much waste to allow. */
export interface CheckOptions {
  /** `http:`, `https:`, `ws:` or `wss:`. */
  url: string;
  /** The default is GET, or POST with a body. */
  method?: string | undefined;
  headers?: Record<string, string | string[]> | undefined;
  /** For a WebSocket, the message that is sent once it is open. */
  body?: string | Uint8Array | undefined;
  http2?: boolean | undefined;
  /** Accepts any TLS certificate. */
  insecure?: boolean | undefined;

  /** When to disconnect, in ms. Several times make a sweep. The default is 300, or 0 with `leave: 'first-byte'`. */
  after?: number | number[] | undefined;
  /** What `after` counts from: the request being sent, the first byte of the answer, or half of the body being sent. */
  leave?: 'sent' | 'first-byte' | 'mid-upload' | undefined;
  /** Disconnects with a TCP reset. Over HTTP/2 that loses the whole session, where the default resets one stream. */
  reset?: boolean | undefined;
  /** How many clients leave at once. The default is 1. */
  clients?: number | undefined;

  /** For each request. The default is 50. */
  maxWorkMs?: number | undefined;
  /** For each request. The default is 0. */
  maxOrphans?: number | undefined;

  /** Also sends copies of the request that stay for their whole answer, and fails if the disconnects hurt one. */
  control?: boolean | undefined;
  /** Rehearses the stop setting that the check advises. It needs a command, and sends controls. */
  tryStop?: boolean | undefined;

  /** The service to start under the agent, such as `['node', 'app.js']`. Without one, it must be running already. */
  command?: string[] | undefined;
  /** A shell command to run whenever the service has started. Each `Name: value` line that it prints is sent as a header. */
  setup?: string | undefined;
  cwd?: string | undefined;
  /** Added to this process's environment. */
  env?: Record<string, string | undefined> | undefined;
  /** The agent of a running service. The default is `POSTCANCEL_HOST` and `POSTCANCEL_PORT`, or `http://127.0.0.1:19464`. */
  agent?: string | undefined;
  /** For an agent beyond loopback. The default is `POSTCANCEL_TOKEN`. */
  token?: string | undefined;

  /** How long the service may take to listen. The default is 30,000. */
  startTimeoutMs?: number | undefined;
  /** How long the idle service is watched, to learn what it does anyway. It needs a command. The default is 1000. */
  idleMs?: number | undefined;
  /** How long a request that is already over budget is watched. The default is 5000. */
  waitMs?: number | undefined;
  /** The longest wait for one request's disconnect, and again for its verdict. The default is 30,000. */
  maxTimeMs?: number | undefined;
  /** Stops the check, and the service with it. */
  signal?: AbortSignal | undefined;
  onProgress?: ((message: string) => void) | undefined;
}

type Defaulted =
  | 'method'
  | 'headers'
  | 'leave'
  | 'clients'
  | 'maxWorkMs'
  | 'maxOrphans'
  | 'startTimeoutMs'
  | 'idleMs'
  | 'waitMs'
  | 'maxTimeMs';

export type Plan = Omit<CheckOptions, 'url' | 'after' | 'body' | Defaulted> & {
  [Name in Defaulted]: NonNullable<CheckOptions[Name]>;
} & {
  url: URL;
  after: number[];
  body: Buffer | undefined;
  websocket: boolean;
  /** For a run whose writes are compared with another's. */
  watchesWrites?: boolean | undefined;
};

/** A mistake in the options or the command line. */
export class UsageError extends TypeError {}

/** The check could not judge, and this says why. */
export class Unjudged extends Error {}

const MAX_REQUESTS = 200;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

function must(holds: unknown, message: string): void {
  if (!holds) throw new UsageError(message);
}

function urlOf(text: string): URL {
  // As with curl, the scheme may be left out.
  const full = /^\w+:\/\//.test(text) ? text : `http://${text}`;
  must(
    typeof text === 'string' && URL.canParse(full) && /^(http|ws)s?:/i.test(full),
    `"${text}" is not an http, https, ws or wss URL.`,
  );
  return new URL(full);
}

export function planOf(options: CheckOptions): Plan {
  const url = urlOf(options.url);
  const body = options.body === undefined ? undefined : Buffer.from(options.body);
  const leave = options.leave ?? 'sent';
  const plan: Plan = {
    ...options,
    url,
    body,
    leave,
    watchesWrites: options.tryStop,
    websocket: url.protocol.startsWith('ws'),
    method: options.method ?? (body ? 'POST' : 'GET'),
    headers: { ...options.headers },
    after: [options.after ?? (leave === 'first-byte' ? 0 : 300)].flat(),
    clients: options.clients ?? 1,
    maxWorkMs: options.maxWorkMs ?? 50,
    maxOrphans: options.maxOrphans ?? 0,
    startTimeoutMs: options.startTimeoutMs ?? 30_000,
    idleMs: options.idleMs ?? 1000,
    waitMs: options.waitMs ?? 5000,
    maxTimeMs: options.maxTimeMs ?? 30_000,
  };
  for (const name of ['after', 'maxWorkMs', 'maxOrphans', 'startTimeoutMs', 'idleMs', 'waitMs', 'maxTimeMs'] as const) {
    for (const value of [plan[name]].flat())
      must(typeof value === 'number' && value >= 0, `${name} must be a number, 0 or more, and not ${value}.`);
  }
  const requests = plan.clients * plan.after.length;
  must(
    Number.isInteger(plan.clients) && requests >= 1 && requests <= MAX_REQUESTS,
    `Clients times disconnect times must be from 1 to ${MAX_REQUESTS}, and not ${requests}.`,
  );
  must(
    ['sent', 'first-byte', 'mid-upload'].includes(leave),
    `leave must be sent, first-byte or mid-upload, and not ${leave}.`,
  );
  must(TOKEN.test(plan.method), `"${plan.method}" is not an HTTP method.`);
  for (const [name, value] of Object.entries(plan.headers)) {
    must(
      TOKEN.test(name) && !/[^\t -~\u0080-\u00ff]/.test(String(value)),
      `The header "${name}" has a character that HTTP does not allow.`,
    );
  }
  must(
    leave !== 'mid-upload' || (body && body.length >= 2 && !plan.websocket),
    'Leaving mid-upload needs an HTTP request with a body of two bytes or more.',
  );
  must(!(plan.websocket && plan.http2), 'A WebSocket cannot be opened over HTTP/2 here.');
  must(
    plan.command === undefined || (Array.isArray(plan.command) && plan.command.length > 0),
    'The command must be a list of words, such as node app.js.',
  );
  must(
    plan.command || !plan.tryStop,
    '--try-stop starts the service afresh for each run, so it needs a command after --.',
  );
  must(
    plan.command || options.idleMs === undefined,
    '--idle watches a service that the check starts, so it needs a command after --.',
  );
  must(plan.idleMs >= 100, `--idle must be 100 ms or more, and not ${plan.idleMs}.`);
  must(
    !(plan.websocket && (plan.control || plan.tryStop)),
    `${plan.tryStop ? '--try-stop' : '--control'} needs a request whose answer ends, which a WebSocket is not.`,
  );
  must(!(plan.command && plan.agent), 'Give a command to start or the agent of a running service, not both.');
  must(
    plan.agent === undefined || /^https?:$/.test(urlOf(plan.agent).protocol),
    `The agent's address must be an http URL, and not "${plan.agent}".`,
  );
  return { ...plan, agent: plan.agent && urlOf(plan.agent).origin };
}
