import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import spawn from 'cross-spawn';
import { CALL_LOG_VARIABLE } from '../base/check-protocol';
import { readConfig } from '../base/config/read';
import { entryOf } from '../base/process-table';
import { CallList } from './call-list';
import { addressOf } from './clients';
import { type Plan, Unjudged } from './options';
import { ProcessTree } from './process-tree';

const MAX_OUTPUT = 4000;
const OTHERS_START_MS = 5000;

/** Through NODE_OPTIONS, so that the agent reaches the service behind `npm start` or `tsx` too. */
export function spawnUnderAgent([file, ...args]: string[], options: SpawnOptions): ChildProcess {
  const env = { ...process.env, ...options.env };
  env.NODE_OPTIONS = `${env.NODE_OPTIONS ?? ''} --require ${JSON.stringify(join(__dirname, '../register.js'))}`.trim();
  // On Windows, npm and its kin are batch files, whose arguments cross-spawn escapes for cmd.exe.
  return spawn(file!, args, { ...options, env });
}

export function whyNotStarted(file: string, { code, message }: NodeJS.ErrnoException): string {
  if (code !== 'ENOENT') return `"${file}" could not be started: ${message}.`;
  // No shell is involved. A variable's value may be a secret, so only its name is repeated.
  const variable = /^(\w+)=/.exec(file)?.[1];
  if (variable)
    return `${variable}=... sets a variable, and is no command. Put it before postcancel, or write -- env ${variable}=... COMMAND.`;
  if (/\s/.test(file))
    return `"${file}" was taken as one word. Leave out the quotes, or for a shell write -- sh -c '...'.`;
  return `"${file}" could not be started: there is no such command.`;
}

async function accepts(url: URL): Promise<boolean> {
  const socket = connect(addressOf(url)).on('error', () => {});
  const connected = await once(socket, 'connect', { signal: AbortSignal.timeout(1000) }).then(
    () => true,
    () => false,
  );
  socket.destroy();
  return connected;
}

/** The service that a check has started. */
export class Service {
  /** The end of what it has printed. */
  output = '';
  /** Set once it can no longer serve. */
  failure: string | undefined;
  readonly #child: ChildProcess;
  readonly #tree: ProcessTree | undefined;
  readonly calls: CallList = new CallList();
  readonly #killNow = (): void => {
    this.#tree?.signal('SIGKILL');
    this.calls.remove();
  };

  private constructor(
    private readonly plan: Plan,
    ownGroup: boolean,
  ) {
    const command = plan.command!;
    const env = {
      ...plan.env,
      POSTCANCEL_CHAIN_KEY:
        readConfig({ ...process.env, ...plan.env }).chainKeys.join() || randomBytes(24).toString('hex'),
      [CALL_LOG_VARIABLE]: this.calls.folder,
    };
    const detached = ownGroup && process.platform !== 'win32';
    const child = (this.#child = spawnUnderAgent(command, {
      cwd: plan.cwd,
      env,
      detached,
      stdio: ['ignore', 'pipe', 'pipe'],
    }));
    this.#tree = child.pid === undefined ? undefined : new ProcessTree(child.pid, detached);
    for (const stream of [child.stdout!, child.stderr!]) {
      stream.setEncoding('utf8').on('data', (text: string) => (this.output = (this.output + text).slice(-MAX_OUTPUT)));
    }
    child.on('error', (error) => (this.failure ??= whyNotStarted(command[0]!, error)));
    child.on('close', (code, signal) => (this.failure ??= `The service ended with ${signal ?? `exit code ${code}`}.`));
    process.once('exit', this.#killNow);
  }

  /** `ownGroup` keeps a terminal's Ctrl-C from it, so the caller must then handle that signal. */
  static async start(plan: Plan, ownGroup: boolean): Promise<Service> {
    if (await accepts(plan.url)) {
      throw new Unjudged(
        `Something already listens on ${plan.url.host}, so the command's service cannot. Stop it, or leave the command out to check it.`,
      );
    }
    return new Service(plan, ownGroup);
  }

  async untilListening(url: URL): Promise<void> {
    const { startTimeoutMs, signal } = this.plan;
    for (
      const limit = performance.now() + startTimeoutMs;
      !(await accepts(url));
      await sleep(50, undefined, { signal })
    ) {
      if (this.failure) throw new Unjudged(`The service did not start. ${this.failure}`);
      if (performance.now() > limit)
        throw new Unjudged(`The service did not start: nothing listened on ${url.host} within ${startTimeoutMs} ms.`);
    }
    await this.#untilOthersHaveStarted();
  }

  /** A Node process that serves nothing, launches nothing and is busy may be another service that is still loading. */
  async #untilOthersHaveStarted(): Promise<void> {
    const cpuOfLoaders = (): string => {
      this.calls.read();
      const living = this.processes().flatMap((pid) => entryOf(pid) ?? []);
      const isLoader = (pid: number): boolean =>
        this.calls.processes.has(pid) && !this.calls.servers.has(pid) && !living.some(({ parent }) => parent === pid);
      return living.flatMap(({ pid, cpuMs }) => (isLoader(pid) ? [cpuMs] : [])).join();
    };
    const limit = performance.now() + OTHERS_START_MS;
    for (let [before, cpu] = ['', cpuOfLoaders()]; cpu !== before && performance.now() < limit;) {
      await sleep(200, undefined, { signal: this.plan.signal });
      [before, cpu] = [cpu, cpuOfLoaders()];
    }
  }

  get agentPorts(): number[] {
    this.calls.read();
    return [...this.calls.agentPorts];
  }

  /** The ids of its living processes. */
  processes(): number[] {
    return this.#tree?.refresh() ?? [];
  }

  async stop(): Promise<void> {
    await this.#tree?.end();
    // A process counts as ended before its last thread has let go of its port, which the next run needs.
    for (let tries = 0; tries < 40 && (await accepts(this.plan.url)); tries++) await sleep(25);
    this.calls.remove();
    process.off('exit', this.#killNow);
    this.#child.stdout!.destroy();
    this.#child.stderr!.destroy();
  }
}
