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

  /** `ownGroup`: see `Service.start`. */
  constructor(private readonly ownGroup: boolean) {}

  async run<Result>(plan: Plan, purpose: string, use: (running: Running) => Promise<Result>): Promise<Result> {
    let service: Service | undefined;
    try {
      if (plan.command) {
        plan.onProgress?.(`Starting the service ${purpose}`.trim());
        service = await Service.start(plan, this.ownGroup);
        await service.untilListening();
      }
      const agent = new AgentClient(plan, service);
      await untilAgentAnswers(plan, agent, service);
      await runSetup(plan);
      return await use({ agent, service });
    } finally {
      await service?.stop();
      this.output = service?.output ?? '';
    }
  }
}
