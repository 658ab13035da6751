import { EventEmitter } from 'node:events';
import { Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { PortRange } from '../../base/config/values';
import { guard } from '../../base/diagnostics/faults';
import { log, warnOnce } from '../../base/diagnostics/log';
import { withNatives } from '../../base/natives';
import type { ScheduledCall } from '../../ledger/types';
import { after } from '../../runtime/clock';
import { asAgent } from '../../runtime/context/context';
import { isLoopback } from './access';
import type { Gather } from './routes';

/** In a rolling restart, the process that holds the port is about to give it up. */
const RETRY_MS = 2000;
const MAX_CONNECTIONS = 64;
const IDLE_MS = 30_000;

/** The agent's own port. It never keeps the process alive. */
export class Endpoint extends Server {
  /** By this the agent knows not to watch it. */
  readonly isPostcancelEndpoint = true;
  // Straight from EventEmitter, so that the host's tracer makes no span for each scrape.
  override emit: Server['emit'] = EventEmitter.prototype.emit;
  #port: number;
  #retry: ScheduledCall | undefined;

  constructor(
    private readonly host: string,
    private readonly ports: PortRange,
    gather: Gather,
  ) {
    super();
    this.#port = ports.first;
    this.maxConnections = MAX_CONNECTIONS;
    this.timeout = IDLE_MS;
    let loopback = true;
    this.on('listening', () => {
      loopback = isLoopback((this.address() as AddressInfo).address);
      log('info', { host: this.host, port: this.#port }, 'The agent is listening.');
    });
    this.on('connection', (socket: Socket) => socket.unref());
    this.on(
      'request',
      guard(
        'endpoint',
        (req, res) => void (require('./routes') as typeof import('./routes')).answer(req, res, loopback, gather),
      ),
    );
    this.on('error', (error: NodeJS.ErrnoException) => this.#failed(error));
    this.#open();
  }

  stop(): void {
    this.#retry?.cancel();
    this.close(() => {});
  }

  #open(): void {
    // Exclusive, or in a cluster the primary would deal scrapes out among the workers.
    asAgent(withNatives, () => this.listen({ port: this.#port, host: this.host, exclusive: true }).unref());
  }

  #failed(error: NodeJS.ErrnoException): void {
    if (this.listening) return;
    const { first, last } = this.ports;
    const taken = error.code === 'EADDRINUSE';
    if (taken && this.#port++ < last) return this.#open();
    const place = `${this.host}:${first === last ? first : `${first}-${last}`}`;
    const cause = taken
      ? `${place} is taken. Give POSTCANCEL_PORT a free port, or a range with one for each process. The agent keeps trying.`
      : `${place} cannot be opened (${error.code}). Check POSTCANCEL_HOST and POSTCANCEL_PORT.`;
    warnOnce('port', `Metrics are not served: ${cause}`);
    this.#port = first;
    if (taken) this.#retry = after(RETRY_MS, () => this.#open());
  }
}
