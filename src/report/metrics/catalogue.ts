import { config } from '../../base/config';
import { Family, type MetricType } from './family';

const EDGES_MS = [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 120_000, 300_000];
const buckets = [
  ...new Set([...EDGES_MS.filter((edge) => edge <= Math.max(config.watchMs, 50)), config.watchMs]),
].toSorted((a, b) => a - b);

export const families: Family[] = [];

function define(name: string, type: MetricType, labels: string, help: string): Family {
  const family = new Family(name, type, labels.split(' ').filter(Boolean), help, type === 'histogram' ? buckets : []);
  families.push(family);
  return family;
}

export const requests = define(
  'post_cancel_requests_total',
  'counter',
  'route method protocol outcome',
  'Requests, by how they ended.',
);
export const work = define(
  'post_cancel_work_ms',
  'histogram',
  'route',
  'Time from a cancel to the last evidence of work, in milliseconds.',
);
export const latency = define(
  'cancellation_latency_ms',
  'histogram',
  'route kind outcome',
  'Time that a task running at the cancel took to end, in milliseconds.',
);
export const orphansNow = define(
  'orphaned_tasks',
  'gauge',
  'route kind',
  'Tasks at work now for requests that were cancelled.',
);
export const orphansSeen = define(
  'orphaned_tasks_detected_total',
  'counter',
  'route kind',
  'Tasks found at work after the grace period.',
);
export const orphansExpired = define(
  'orphaned_tasks_expired_total',
  'counter',
  'route kind',
  'Orphans still at work at the watch limit.',
);
export const taskSeconds = define(
  'post_cancel_task_seconds_total',
  'counter',
  'route kind target',
  'Time that orphans worked after the cancel, summed.',
);
export const findingSeconds = define(
  'post_cancel_finding_seconds_total',
  'counter',
  'route kind target site cause',
  'Time that orphans worked after the cancel, for the worst findings. Its split between lines is an estimate.',
);
export const findingCost = define(
  'post_cancel_finding_cost_usd_total',
  'counter',
  'route target site',
  'Estimated cost of LLM calls after the cancel, for the worst findings.',
);
export const findingHeld = define(
  'post_cancel_finding_held_total',
  'counter',
  'route kind target site cause',
  'Resources that cancelled requests left held, for the worst findings.',
);
export const keptSeconds = define(
  'post_cancel_kept_seconds_total',
  'counter',
  'route',
  'Time of work that is meant to outlive the client.',
);
export const cpuSeconds = define(
  'post_cancel_cpu_seconds_total',
  'counter',
  'route',
  'CPU burned after the cancel. A lower bound.',
);
export const tokens = define(
  'post_cancel_tokens_total',
  'counter',
  'route provider model direction accuracy',
  'LLM tokens after the cancel.',
);
export const cost = define(
  'post_cancel_cost_usd_total',
  'counter',
  'route provider model',
  'Estimated cost of the tokens after the cancel, in US dollars.',
);
export const avoidableCost = define(
  'post_cancel_avoidable_cost_usd_total',
  'counter',
  'route provider model',
  'The part of the cost after the cancel that a cancel would have saved, in US dollars.',
);
export const allCost = define(
  'post_cancel_all_cost_usd_total',
  'counter',
  'route provider model',
  'Estimated cost of all LLM calls, wasted or not, in US dollars. Under load, a sample is scaled up.',
);
export const allCalls = define(
  'post_cancel_all_llm_calls_total',
  'counter',
  'route provider model accuracy',
  'All LLM calls, by how their cost is known: reported, estimated, sampled or unmetered.',
);
export const unmetered = define(
  'post_cancel_unmetered_calls_total',
  'counter',
  'route provider model reason',
  'LLM calls after the cancel whose tokens or price are not known.',
);
export const unreleased = define(
  'post_cancel_unreleased_connections_total',
  'counter',
  'route target',
  'Pooled connections that a cancelled request never gave back.',
);
export const held = define(
  'post_cancel_held',
  'gauge',
  'route kind',
  'Idle things that cancelled requests have not given back.',
);
export const sharedSeconds = define(
  'post_cancel_shared_seconds_total',
  'counter',
  'route kind target',
  'Time of tasks known to serve other requests, after their own was cancelled.',
);
export const backgroundSeconds = define(
  'post_response_task_seconds_total',
  'counter',
  'route kind target',
  'Time that tasks ran on after a good answer, summed.',
);
export const unownedCalls = define(
  'post_cancel_unowned_tasks_total',
  'counter',
  'kind target',
  'Calls made outside every request.',
);
export const unownedSeconds = define(
  'post_cancel_unowned_task_seconds_total',
  'counter',
  'kind target',
  'Time of the calls made outside every request, summed. Whether their clients had gone is not known.',
);
export const stopped = define(
  'post_cancel_stopped_total',
  'counter',
  'route kind',
  'Tasks that stop mode aborted or refused.',
);
export const stopSaved = define(
  'post_cancel_stop_saved_usd_total',
  'counter',
  'route',
  "An estimate of what stops have saved: the mean cost of the route's whole LLM calls, less what each stopped call used.",
);
export const spared = define(
  'post_cancel_stop_spared_total',
  'counter',
  'route kind reason',
  'Tasks that stop mode covered and left alone, because a stop was not known to be safe.',
);
export const stopsHeldUp = define(
  'post_cancel_stop_waiting_total',
  'counter',
  'route waiting_route',
  'Tasks spared as others-waiting, by the route of the idle request. POSTCANCEL_STOP_NOT_WAITING names routes that never wait.',
);
export const stopsSwitchedOff = define(
  'post_cancel_stop_switched_off_total',
  'counter',
  'route kind',
  'Places at which stopping was switched off, because a stop failed another request or skipped a release.',
);
export const trialRequests = define(
  'post_cancel_stop_trial_requests_total',
  'counter',
  'route group',
  'Cancelled requests that were stopped or only measured, while a share is stopped.',
);
export const trialSeconds = define(
  'post_cancel_stop_trial_work_seconds_total',
  'counter',
  'route group',
  'Post-cancel work of those requests.',
);
export const trialCost = define(
  'post_cancel_stop_trial_cost_usd_total',
  'counter',
  'route group',
  'Estimated cost after the cancel of those requests, as far as an abort can save it.',
);
export const agentErrors = define(
  'post_cancel_agent_errors_total',
  'counter',
  'source',
  'Faults in the agent, caught.',
);
export const dropped = define('post_cancel_dropped_total', 'counter', 'source', 'What a limit in the agent cut.');
export const probesOff = define(
  'post_cancel_probes_off',
  'gauge',
  'probe',
  'Processes in which a probe is off, so that its work is not seen.',
);
export const startTime = define(
  'post_cancel_agent_start_time_seconds',
  'gauge',
  '',
  'When these counters started from zero, in seconds since 1970.',
);
