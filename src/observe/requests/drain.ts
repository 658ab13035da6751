import { now } from '../../base/time/now';
import { type RequestRecord, Task, type TaskWatcher } from '../../ledger/task';
import type { Cancellation } from '../../ledger/views';
import { soon } from '../../runtime/clock';
import { ledger } from '../../runtime/ledger';
import { lineOfWait } from '../sites/async-trace';

type Listener = ((...args: never[]) => unknown) & { listener?: Listener };

const sourceOf = (listener: Listener): string => Function.prototype.toString.call(listener);
const fingerprint = (listener: Listener): string => listener.name + sourceOf(listener);

/** The resolver of `events.once`, a bare `resolve`, or a function that calls one. */
const resolvesPromise = (listener: Listener): boolean =>
  /resolve/.test(fingerprint(listener)) || (listener.name === '' && sourceOf(listener).includes('[native code]'));

const nothing = (): void => {};

/** compression moves a response's `drain` listeners to its own stream, which its `on` then returns. */
function drainerOf(response: NodeJS.EventEmitter): NodeJS.EventEmitter {
  if (!Object.hasOwn(response, 'on') || !(response as { headersSent?: boolean }).headersSent) return response;
  return response.on('drain', nothing).removeListener('drain', nothing);
}

function awaitingDrain(response: NodeJS.EventEmitter): Listener[] {
  const drainer = drainerOf(response);
  // A listener that was moved stays there after it has fired, so only a full or closed stream is being waited for.
  const { needDrain, destroyed } = (drainer as { _writableState?: Record<string, boolean> })._writableState ?? {};
  if (drainer !== response && !needDrain && !destroyed) return [];
  const once = (drainer.rawListeners('drain') as Listener[]).flatMap(({ listener }) => listener ?? []);
  return once.filter((listener) => resolvesPromise(listener));
}

/** Finds a handler that awaits `drain` on a closed response, where it can never come. */
export class DrainWatch implements TaskWatcher {
  #looking = false;
  #task: Task | undefined;
  #response: WeakRef<NodeJS.EventEmitter> | undefined;
  /** Waits that were raced against `close`, and so are over although their listener is still there. */
  #raced: WeakSet<Listener> | undefined;

  constructor(
    private readonly request: RequestRecord,
    private readonly cancellation: Cancellation,
  ) {}

  /** The first call must come before the response's `close` listeners have run. */
  lookSoon(response: NodeJS.EventEmitter): void {
    if (this.#looking) return;
    const waits = awaitingDrain(response);
    if (waits.length > 0) {
      const onClose = new Set((response.listeners('close') as Listener[]).map((listener) => fingerprint(listener)));
      // A write shows that the handler has got past every earlier wait.
      const over = waits.filter((wait) => this.#response !== undefined || onClose.has(fingerprint(wait)));
      for (const wait of over) (this.#raced ??= new WeakSet()).add(wait);
    }
    this.#response ??= new WeakRef(response);
    this.#looking = true;
    soon(() => this.#look(response));
  }

  poll(task: Task): void {
    const response = this.#response?.deref();
    const { responseEnded, handler } = this.cancellation;
    if (response ? !this.#isStuck(response) : responseEnded || handler === 'returned') task.end('finished');
    else if (!response) ledger.untilWatchLimit.poll!(task);
  }

  #isStuck(response: NodeJS.EventEmitter): boolean {
    // A live response, on a request that the service itself cancelled, can still drain.
    const { destroyed, stream } = response as { destroyed?: boolean; stream?: { destroyed: boolean } };
    if (this.cancellation.responseEnded || !(destroyed || stream?.destroyed)) return false;
    const waits = awaitingDrain(response).filter((wait) => !this.#raced?.has(wait));
    if (waits.length === 0 || drainerOf(response) === response) return waits.length > 0;
    // Stale listeners look like a wait, so here the handler must also be stuck on nothing else.
    const { handler, tasks } = this.cancellation;
    return handler !== 'returned' && tasks.every((task) => task === this.#task || task.isKept || task.isHolding);
  }

  #look(response: NodeJS.EventEmitter): void {
    this.#looking = false;
    if (awaitingDrain(response).length > 0) this.cancellation.refresh();
    if (this.#task?.isOpen || this.#task?.ending === 'expired' || !this.#isStuck(response)) return;
    const { graceEndsAt, cancelledAt } = this.cancellation;
    const startedAt = now() > graceEndsAt ? now() : cancelledAt;
    this.#task = new Task(this.request, 'handler', 'drain', 'held', startedAt);
    this.#task.watcher = this;
    this.#task.origin = lineOfWait(this.request);
    ledger.open(this.#task);
  }
}
