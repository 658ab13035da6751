// The APIs whose jobs run on at the provider until a call cancels them. One more is one more row.
import type { Header } from './recognise';

export interface JobApi {
  /** Undefined where the address and the model decide it, as for any call. */
  provider?: string;
  /** Whether a POST starts a job. */
  starts(path: string, host: string, header: Header): boolean;
  /** At an address that is not the provider's, the fields that its body must have. */
  fields?(path: string): string[];
  /** The field of its body that must also be true. */
  flag?: string;
  /** The path of a call about one job, with its id as the first group. With `/cancel` after it, it cancels. */
  about: RegExp;
}

export const JOB_APIS: JobApi[] = [
  { starts: (path) => path.endsWith('/responses'), flag: 'background', about: /\/responses\/(resp_[\w-]+)/ },
  { starts: (path) => path.endsWith('/interactions'), flag: 'background', about: /\/interactions\/([\w-]+)/ },
  {
    provider: 'openai',
    starts: (path) => /\/threads\/(\w+\/)?runs$/.test(path),
    fields: () => ['assistant_id'],
    about: /\/threads\/\w+\/runs\/(run_\w+)/,
  },
  {
    provider: 'replicate',
    starts: (path) => /\/v1\/((models|deployments)\/[^/]+\/[^/]+\/)?predictions$/.test(path),
    fields: (path) => (path.endsWith('/v1/predictions') ? ['version', 'input'] : ['input']),
    about: /\/v1\/predictions\/([\w-]+)/,
  },
  {
    provider: 'fal',
    // Its client also goes through proxies.
    starts: (_, host, header) => host === 'queue.fal.run' || header('x-fal-queue-priority') !== undefined,
    about: /\/requests\/([\w-]+)/,
  },
];

/** A job with any other status is still running. */
export const isOver = (status: string): boolean =>
  /^(completed|succeeded|failed|error|cancell?ed|aborted|incomplete|expired|requires_action|budget_exceeded)$/i.test(
    status,
  );

export const looksLikeCancel = (method: string, path: string): boolean =>
  method !== 'GET' && path.endsWith('/cancel') && JOB_APIS.some(({ about }) => about.test(path));

/** The ids that a path may name. */
export const idsIn = (path: string): string[] => JOB_APIS.flatMap(({ about }) => about.exec(path)?.[1] ?? []);

/** A job that is over already gets a 400, 404 or 409. After any other error it is still running. */
export const hasCancelled = (status: number): boolean => status < 300 || [400, 404, 409, 410].includes(status);
