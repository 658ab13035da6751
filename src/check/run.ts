import { setMaxListeners } from 'node:events';
import { learnReference } from './controls';
import { experiment } from './experiment';
import { type CheckOptions, type Plan, planOf, Unjudged } from './options';
import { rehearse } from './rehearsal';
import { Stage } from './stage';
import { type CheckResult, conclude, type Evidence } from './verdict';

async function gather(plan: Plan, stage: Stage): Promise<Evidence> {
  if (plan.tryStop) return rehearse(plan, stage);
  return experiment(plan, stage, {
    purpose: '',
    reference: plan.control ? await learnReference(plan, stage) : undefined,
  });
}

/** `ownGroup`: see `Service.start`. */
export async function runCheck(options: CheckOptions, ownGroup: boolean): Promise<CheckResult> {
  const plan = planOf(options);
  plan.signal &&= AbortSignal.any([plan.signal]);
  if (plan.signal) setMaxListeners(0, plan.signal);
  plan.signal?.throwIfAborted();
  const stage = new Stage(ownGroup);
  let result: CheckResult;
  try {
    result = conclude(plan, await gather(plan, stage));
  } catch (error) {
    if (!(error instanceof Unjudged)) throw error;
    result = conclude(plan, { trials: [], leads: [], controls: [], notJudged: [] }, error.message);
  }
  return { ...result, serviceOutput: (result.verdict === 'unjudged' && stage.output) || null };
}
