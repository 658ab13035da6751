import { setTimeout as sleep } from 'node:timers/promises';
import { AgentClient } from './agent-client';
import { type Plan, Unjudged } from './options';
import { Service } from './service';
import { runSetup } from './setup';

/** A cluster's worker waits a second for its primary before it opens the port itself. */
const AGENT_START_MS = 4000;

export interface Running {
  agent: AgentClient;
  /** Undefined if the check did not start it. */
  service: Service | undefined;
}

async function untilAgentAnswers({ signal }: Plan, agent: AgentClient, service: Service | undefined): Promise<void> {
  for (
    const limit = performance.now() + (service ? AGENT_START_MS : 0);
    !(await agent.hops([]));
    await sleep(50, undefined, { signal })
  ) {
    if (performance.now() < limit) continue;
    throw new Unjudged(
      service
        ? 'The agent did not load in the service. The command must run Node, and leave NODE_OPTIONS and POSTCANCEL_ENABLED as they are.'
        : `No agent answers at ${agent.address}. Start the service under the agent, name its agent with --agent, or give a command after --.`,
    );
  }
}

/** Gives each run of a check its service: a fresh one if there is a command, and otherwise the one that runs already. */
export class Stage {
  /** The end of what the latest service printed. */
  output = '';
  starts = 0;
  #kept: Service | undefined;

  /** `ownGroup`: see `Service.start`. With `shares`, the runs that have no special purpose use one service, until `end`. */
  constructor(
    private readonly ownGroup: boolean,
    private readonly shares = false,
  ) {}

  async run<Result>(plan: Plan, purpose: string, use: (running: Running) => Promise<Result>): Promise<Result> {
    const isShared = this.shares && purpose === '' && !plan.control;
    if (!isShared || this.#kept?.failure) await this.end();
    try {
      if (plan.command && !this.#kept) {
        plan.onProgress?.(`Starting the service ${purpose}`.trim());
        this.starts++;
        this.#kept = await Service.start(plan, this.ownGroup);
      }
      const service = this.#kept;
      await service?.untilListening(plan.url);
      const agent = new AgentClient(plan, service);
      await untilAgentAnswers(plan, agent, service);
      await runSetup(plan);
      return await use({ agent, service });
    } finally {
      this.output = this.#kept?.output ?? '';
      if (!isShared) await this.end();
    }
  }

  async end(): Promise<void> {
    const service = this.#kept;
    this.#kept = undefined;
    await service?.stop();
    this.output = service?.output ?? this.output;
  }
}
