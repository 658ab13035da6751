import type { Server } from 'node:net';
import type { Method } from '../../runtime/patching/patch';
import { noteResult } from './handlers';
import { silentListeners } from './roles';

/**
 * `emit` drops what a listener returns, and the handler's promise is how its end is known. So for the moment of one
 * `emit`, the server's last listener has a stand-in, which puts it back before calling it.
 */
export class ResultCatcher {
  #handler: Method | undefined;
  #last: Method | undefined;
  #silent: object | undefined;
  readonly #standIn: Method;

  constructor(private readonly server: Server & { _events: Record<string, Method | Method[] | undefined> }) {
    const takeOut = (): Method => this.takeOut()!;
    this.#standIn = function (this: unknown, req: unknown) {
      return noteResult(req, Reflect.apply(takeOut(), this, arguments));
    };
  }

  putIn(): void {
    const { _events: events } = this.server;
    const listeners = events.request;
    if (this.#handler || !listeners || listeners === this.#silent) return;
    if (silentListeners.has(listeners)) return void (this.#silent = listeners);
    this.#handler = typeof listeners === 'function' ? listeners : listeners.at(-1);
    if (typeof listeners === 'function') events.request = this.#standIn;
    else listeners[listeners.length - 1] = this.#standIn;
  }

  takeOut(): Method | undefined {
    const handler = this.#handler;
    if (!handler) return this.#last;
    const { _events: events } = this.server;
    const listeners = events.request;
    if (listeners === this.#standIn) events.request = handler;
    else if (Array.isArray(listeners) && listeners.includes(this.#standIn))
      listeners[listeners.indexOf(this.#standIn)] = handler;
    this.#handler = undefined;
    return (this.#last = handler);
  }
}
