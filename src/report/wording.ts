import type { SpareReason } from '../stop/policy';
import type { SpendTotal } from './findings/spend';

// Shared by the findings, the command line and the built-in page, so this file imports nothing at run time.

export function formatMs(ms: number): string {
  if (Math.abs(ms) < 1000) return `${Math.round(ms)} ms`;
  return Math.abs(ms) < 120_000
    ? `${(ms / 1000).toFixed(Math.abs(ms) < 10_000 ? 2 : 1)} s`
    : `${(ms / 60_000).toFixed(1)} min`;
}

/** Not `toLocaleString`, whose first call takes over 10 ms. */
export const formatCount = (count: number): string => String(Math.round(count)).replaceAll(/\B(?=(\d{3})+$)/g, ',');

export const formatUsd = (usd: number): string =>
  `$${usd >= 0.1 || usd === 0 ? usd.toFixed(2) : usd.toFixed(Math.min(8, 1 - Math.floor(Math.log10(usd))))}`;

export const plural = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

/** Such as "1,200 tokens (estimated), about $0.0096". */
export function describeSpend(spend: SpendTotal): string {
  const tokens = spend.inputTokens + spend.outputTokens;
  if (tokens === 0 && spend.unknownCalls > 0) return 'tokens unknown';
  const amount = `${spend.unknownCalls > 0 ? 'at least ' : ''}${plural(tokens, 'token')}${spend.estimatedTokens > 0 ? ' (estimated)' : ''}`;
  if (spend.unpricedCalls === spend.calls) return `${amount}, no price`;
  return `${amount}, about ${formatUsd(spend.costUsd)}${spend.unpricedCalls > 0 ? ` and ${plural(spend.unpricedCalls, 'call')} with no price` : ''}`;
}

export function describeSaving({ calls, avoidableCalls, unavoidableCalls, jobCalls }: SpendTotal): string {
  if (jobCalls > 0) return "Only a call to the job's cancel endpoint saves this.";
  if (avoidableCalls === calls) return 'An abort would have saved this.';
  if (avoidableCalls > 0) return `An abort would have saved this for ${avoidableCalls} of ${calls} calls.`;
  if (unavoidableCalls === calls) return 'An abort would not have saved this: the provider bills such a call whole.';
  return 'Whether an abort would have saved this depends on the provider.';
}

export const describeServices = (services: { service: string; route: string }[]): string =>
  `Further down: ${services.map(({ service, route }) => `${service} ${route}`).join(', ')}.`;

interface End {
  role: string;
  outcome: string;
  halted: string | null;
  endMs: number;
}

/** How a task of a cancelled request ended, and when. */
export function describeEnd({ role, outcome, halted, endMs }: End): string {
  if (halted) return `${halted} by the agent +${formatMs(endMs)}`;
  if (role === 'unreleased') return 'never released';
  if (outcome === 'expired') return `still running at the watch limit, +${formatMs(endMs)}`;
  if (role === 'waiting') return 'still waiting';
  return `${role === 'kept' ? 'kept' : outcome === 'running' ? 'still running' : outcome} +${formatMs(endMs)}`;
}

export const UNOWNED_ADVICE =
  'These calls ran outside every request, so the agent cannot tell whether their clients had gone. To give a job an owner, wrap it in `AsyncResource.bind(job)` as the request queues it, or join it to the request with the relay. `postcancel check` can judge them as they are.';

export const WHY_SPARED: Record<SpareReason, string> = {
  write: 'It may change something.',
  unproven: 'Nothing proved it to be a model call or a read that can be cancelled.',
  'in-use': 'Its request was still using it.',
  domain: 'Its request ran in a domain, where an unhandled error can end the process.',
  shared: 'Other requests need it.',
  'switched-off': 'A stop at this place has done harm before.',
  'in-transaction': 'Its request had a transaction open, or held a lock.',
  'after-write': 'Its request had already written something.',
  'during-write': 'Its answer may have been flowing into a write.',
  'error-path': "It was part of its request's error handling or cleanup.",
  'holds-connection': 'Its request held a pooled connection.',
  'maybe-poller': 'It may be a poller that serves everybody.',
  'maybe-others-job': 'It may be a job that another request added.',
  'others-waiting':
    'Another request may have been waiting for it. If the clients of a route never do, name it in POSTCANCEL_STOP_NOT_WAITING.',
  'may-look-empty': 'Its stream had no text yet, and its library may take an error for an empty answer.',
};

const BUILDS: [folder: RegExp, setting: string][] = [
  [
    /\/\.svelte-kit\/|\/build\/server\/chunks\//,
    'set `build.sourcemap: true` in vite.config, and deploy `.svelte-kit` with the build',
  ],
  [/\/\.mastra\//, 'set `bundler: { sourcemap: true }` in `new Mastra()`'],
  [
    /\/\.next\/standalone\//,
    'copy the `.map` files of `.next/server` into the standalone folder, where `next build` leaves them out',
  ],
  [
    /\/\.next\//,
    'set `experimental.serverSourceMaps: true` in next.config, and deploy the `.map` files of `.next/server`, which a standalone build leaves out',
  ],
  [/\/\.output\/server\//, "set `sourceMap: true` in Nitro's config, or `sourcemap: { server: true }` in Nuxt's"],
  [/\/build\/server\//, 'set `build.sourcemap: true` in vite.config'],
];

/** For a site in a framework's generated code: the build setting that would give a line in the source. */
export function noteOnSite(site: string | null): string | null {
  const setting = BUILDS.find(([folder]) => folder.test(site?.replaceAll('\\', '/') ?? ''))?.[1];
  return setting ? `This line is in generated code. For a line in your source, ${setting}.` : null;
}
