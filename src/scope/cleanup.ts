import { logLimited } from '../base/diagnostics/log';
import { printable } from '../base/text/printable';
import { settlesWithin } from '../runtime/clock';

export type CleanupHook = () => unknown;

/** A scope's cleanup hooks: each runs once, the last added first, one at a time. */
export class CleanupStack {
  readonly #hooks: CleanupHook[] = [];
  #done = false;

  constructor(
    private readonly scopeName: string,
    private readonly timeoutMs: number,
    /** Runs a hook as kept work. */
    private readonly start: (hook: CleanupHook) => Promise<unknown>,
  ) {}

  get isEmpty(): boolean {
    return this.#hooks.length === 0;
  }

  add(hook: CleanupHook): void {
    if (this.#done) void this.#runOne(hook);
    else this.#hooks.push(hook);
  }

  /** Never rejects. */
  async run(): Promise<void> {
    for (let hook = this.#hooks.pop(); hook; hook = this.#hooks.pop()) await this.#runOne(hook);
    this.#done = true;
  }

  async #runOne(hook: CleanupHook): Promise<void> {
    const fields = { scope: printable(this.scopeName), hook: hook.name || undefined };
    const outcome = this.start(hook).catch((err: unknown) =>
      logLimited('error', () => ({ ...fields, err }), 'A cleanup hook threw. The others still run.'),
    );
    if (await settlesWithin(outcome, this.timeoutMs, true)) return;
    logLimited(
      'error',
      () => ({ ...fields, timeoutMs: this.timeoutMs }),
      'A cleanup hook has not finished in time. The others run without waiting for it.',
    );
  }
}
