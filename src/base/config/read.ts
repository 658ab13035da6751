import { didYouMean } from '../text/nearest';
import * as values from './values';

export interface Config {
  enabled: boolean;
  port: values.PortRange | 'off';
  host: string;
  token: string | undefined;
  graceMs: number;
  quietMs: number;
  watchMs: number;
  maxLingering: number;
  keep: string[];
  ignore: string[];
  routes: string[];
  stop: string[];
  stopKinds: values.StopKind[];
  stopReads: string[];
  stopNotWaiting: string[];
  stopPercent: number;
  follow: string[];
  /** The first asks for reports, and all are accepted. */
  chainKeys: string[];
  /** As they were typed. */
  disable: string[];
  logLevel: values.LogLevel;
  pricesFile: string | undefined;
  /** One sentence for each setting that could not be used. */
  warnings: string[];
}

export function readConfig(env: NodeJS.ProcessEnv): Config {
  const warnings: string[] = [];
  const known: string[] = [];

  function read<T, Default>(suffix: string, type: values.ValueType<T>, fallback: Default): T | Default {
    const name = `POSTCANCEL_${suffix}`;
    known.push(name);
    const typed = values.tidy(env[name] ?? '');
    if (typed === '') return fallback;
    const value = type.parse(typed);
    const is = type.isSecret ? '' : ` is "${typed}", but`;
    if (value === undefined) warnings.push(`${name}${is} must be ${type.expected}. The default applies.`);
    return value ?? fallback;
  }

  const config: Config = {
    enabled: read('ENABLED', values.flag, true),
    port: read('PORT', values.ports, { first: 19_464, last: 19_464 }),
    host: read('HOST', values.host, '127.0.0.1'),
    token: read('TOKEN', values.text, undefined),
    graceMs: read('GRACE_MS', values.duration(0), 50),
    quietMs: read('QUIET_MS', values.duration(1), 10_000),
    watchMs: read('WATCH_MS', values.duration(1), 300_000),
    maxLingering: read('MAX_LINGERING', values.count, 10_000),
    keep: read('KEEP', values.keepPatterns, []),
    ignore: read('IGNORE', values.list, []),
    routes: read('ROUTES', values.templates, []),
    stop: read('STOP', values.routePatterns, []),
    stopKinds: read('STOP_KINDS', values.stopKinds, ['llm' as const]),
    stopReads: read('STOP_READS', values.list, []),
    stopNotWaiting: read('STOP_NOT_WAITING', values.routePatterns, []),
    stopPercent: read('STOP_PERCENT', values.percent, 100),
    follow: read('FOLLOW', values.keepPatterns, []),
    chainKeys: read('CHAIN_KEY', values.keys, []),
    disable: read('DISABLE', values.list, []),
    logLevel: read('LOG_LEVEL', values.logLevel, 'warn' as const),
    pricesFile: read('PRICES', values.text, undefined),
    warnings,
  };

  for (const name of Object.keys(env)) {
    if (/^POST_?CANCEL_/i.test(name) && !known.includes(name))
      warnings.push(`${name} is not a setting, and is ignored.${didYouMean(name, known)}`);
  }

  if (config.follow.length > 0 && config.chainKeys.length === 0)
    warnings.push('No call is followed, because POSTCANCEL_FOLLOW needs POSTCANCEL_CHAIN_KEY too.');

  // In place of a bad value or a misspelt name, the default would stop more than was asked for.
  const isAboutStops = (warning: string): boolean =>
    /^POST_?CANCEL_+STOP|Did you mean POSTCANCEL_(STOP|KEEP)/i.test(warning);
  if (warnings.some((warning) => isAboutStops(warning)) && config.stop.splice(0).length > 0)
    warnings.push('Stop mode is off until its settings are corrected.');
  else if (config.stop.length === 0 && (env.POSTCANCEL_STOP_KINDS || env.POSTCANCEL_STOP_PERCENT))
    warnings.push('Nothing is stopped, because POSTCANCEL_STOP names no route.');
  return config;
}
