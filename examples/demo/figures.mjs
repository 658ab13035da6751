// Reads the agent's /metrics and /findings, as an operator would, and prints them side by side.
import { relative } from 'node:path';
import { ROUTES } from './traffic.mjs';

export async function readMetrics(agent) {
  const lines = (await (await fetch(`${agent}/metrics`)).text()).split('\n');
  return (name, ...labels) =>
    lines
      .filter((line) => line.startsWith(`${name}{`) && labels.every((label) => line.includes(label)))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

export async function printFigures(agent, headers) {
  const metric = await readMetrics(agent);
  const mean = (name, route) => `${(metric(`${name}_sum`, route) / metric(`${name}_count`, route)).toFixed(0)} ms`;
  const rows = {
    'clients who left': (route) =>
      `${metric('post_cancel_requests_total', route, 'disconnected')} of ${metric('post_cancel_requests_total', route)}`,
    'post-cancel work, mean': (route) => mean('post_cancel_work_ms', route),
    'cancellation latency, mean': (route) => mean('cancellation_latency_ms', route),
    'orphaned tasks': (route) => metric('orphaned_tasks_detected_total', route),
    'tokens after the cancel': (route) => metric('post_cancel_tokens_total', route),
    'their cost, estimated': (route) => `$${metric('post_cancel_cost_usd_total', route).toFixed(4)}`,
    'CPU, at least': (route) => `${(1000 * metric('post_cancel_cpu_seconds_total', route)).toFixed(0)} ms`,
    'stopped by the agent': (route) => metric('post_cancel_stopped_total', route),
    'kept work': (route) => `${(1000 * metric('post_cancel_kept_seconds_total', route)).toFixed(0)} ms`,
  };
  const print = (title, cells) =>
    console.log(title.padEnd(28) + cells.map((cell) => String(cell).padStart(15)).join(''));
  print('', ROUTES);
  for (const [title, figure] of Object.entries(rows))
    print(
      title,
      ROUTES.map((route) => figure(`route="${route}"`)),
    );

  const { findings } = await (await fetch(`${agent}/findings`, { headers })).json();
  console.log('\nThe worst findings');
  for (const { route, kind, site, count, wastedMs, advice, llm } of findings.slice(0, 3)) {
    console.log(`\n  ${site ? relative('.', site) : 'site not known'}: ${count} × ${kind} on ${route}, ${wastedMs} ms`);
    if (llm) console.log(`  ${llm.model}: ${llm.summary}. ${llm.saving}`);
    console.log(`  ${advice}`);
  }
}
