import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatMs, plural } from '../report/wording';
import { AgentClient } from './agent-client';
import { hangUp } from './hang-up';
import { type CheckOptions, type Plan, planOf, Unjudged } from './options';
import { Service } from './service';
import { type CheckResult, conclude, judge, type Trial, unjudged } from './verdict';

const POLL_MS = 150;
/** A cluster's worker waits a second for its primary before it opens the port itself. */
const AGENT_START_MS = 4000;

interface Attempt {
  id: string;
  afterMs: number;
  leftAt?: number;
  /** The status and the start of the body, if the service answered with an error. */
  refusal?: string;
  trial?: Trial | undefined;
}

async function untilAgentAnswers({ signal }: Plan, agent: AgentClient, service: Service | undefined): Promise<void> {
  for (
    const limit = performance.now() + (service ? AGENT_START_MS : 0);
    !(await agent.states([]));
    await sleep(50, undefined, { signal })
  ) {
    if (performance.now() < limit) continue;
    throw new Unjudged(
      service
        ? 'The agent did not load in the service. The command must run Node, and leave NODE_OPTIONS, POSTCANCEL_ENABLED and POSTCANCEL_PORT as they are.'
        : `No agent answers at ${agent.address}. Start the service under the agent, name its agent with --agent, or give a command after --.`,
    );
  }
}

async function leave(plan: Plan, attempt: Attempt): Promise<void> {
  try {
    await hangUp(plan, attempt.id, attempt.afterMs, (answer) => (attempt.refusal = answer));
    attempt.leftAt = performance.now();
  } catch (error) {
    if (!(error instanceof Unjudged)) throw error;
    attempt.trial = unjudged(attempt.afterMs, error.message);
  }
}

async function measure(plan: Plan, agent: AgentClient, service: Service | undefined): Promise<Trial[]> {
  const attempts: Attempt[] = [];
  for (const afterMs of plan.after) {
    plan.onProgress?.(`Sending ${plural(plan.clients, 'request')}, to hang up after ${formatMs(afterMs)}`);
    const batch = Array.from({ length: plan.clients }, (): Attempt => ({ id: randomUUID(), afterMs }));
    attempts.push(...batch);
    await Promise.all(batch.map((attempt) => leave(plan, attempt)));
  }
  plan.onProgress?.('Watching what the service does next');
  for (let open; (open = attempts.filter(({ trial }) => !trial)).length > 0;) {
    await sleep(POLL_MS, undefined, { signal: plan.signal });
    const askedAt = performance.now();
    const states = await agent.states(open.map(({ id }) => id));
    // A crash takes a moment to show as the service's exit.
    if (!states) await sleep(POLL_MS);
    for (const attempt of open) {
      const { id, afterMs, leftAt } = attempt;
      attempt.trial = states
        ? judge(plan, afterMs, states[id], askedAt - leftAt!)
        : unjudged(afterMs, `The agent stopped answering after the hang-up. ${service?.failure ?? ''}`.trim());
    }
  }
  return attempts.map(({ trial, refusal }) =>
    refusal && trial!.verdict === 'unjudged'
      ? {
          ...trial!,
          reason: `The service answered ${refusal.replace(/\.?$/, '.')} Check the request: nothing was left to hang up on.`,
        }
      : trial!,
  );
}

/** `ownGroup`: see `Service.start`. */
export async function runCheck(options: CheckOptions, ownGroup: boolean): Promise<CheckResult> {
  const plan = planOf(options);
  plan.signal &&= AbortSignal.any([plan.signal]);
  if (plan.signal) setMaxListeners(0, plan.signal);
  plan.signal?.throwIfAborted();
  let service: Service | undefined;
  let result: CheckResult;
  try {
    if (plan.command) {
      plan.onProgress?.('Starting the service');
      service = await Service.start(plan, ownGroup);
      await service.untilListening();
    }
    const agent = new AgentClient(plan, service?.agentPort);
    await untilAgentAnswers(plan, agent, service);
    result = conclude(plan, await measure(plan, agent, service));
  } catch (error) {
    if (!(error instanceof Unjudged)) throw error;
    result = conclude(plan, [], error.message);
  } finally {
    await service?.stop();
  }
  return { ...result, serviceOutput: (result.verdict === 'unjudged' && service?.output) || null };
}
