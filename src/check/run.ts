import { setMaxListeners } from 'node:events';
import { learnReference } from './controls';
import { experiment } from './experiment';
import { type CheckOptions, type Plan, planOf, Unjudged } from './options';
import { rehearse } from './rehearsal';
import type { Stage } from './stage';
import { type CheckResult, conclude, type Evidence } from './verdict';

async function gather(plan: Plan, stage: Stage): Promise<Evidence> {
  if (plan.tryStop) return rehearse(plan, stage);
  return experiment(plan, stage, {
    purpose: '',
    reference: plan.control ? await learnReference(plan, stage) : undefined,
  });
}

/** Each client listens to the signal, so the plan has one of its own, with no limit on that. */
export function plannedWithSignal(options: CheckOptions): Plan {
  const plan = planOf(options);
  plan.signal &&= AbortSignal.any([plan.signal]);
  if (plan.signal) setMaxListeners(0, plan.signal);
  plan.signal?.throwIfAborted();
  return plan;
}

export async function runCheck(options: CheckOptions, stage: Stage): Promise<CheckResult> {
  const plan = plannedWithSignal(options);
  let result: CheckResult;
  try {
    result = conclude(plan, await gather(plan, stage));
  } catch (error) {
    if (!(error instanceof Unjudged)) throw error;
    result = conclude(plan, { trials: [], leads: [], controls: [], notJudged: [] }, error.message);
  }
  return { ...result, serviceOutput: (result.verdict === 'unjudged' && stage.output) || null };
}
