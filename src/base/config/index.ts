import { type Config, readConfig } from './read';
import { runtimeWarning } from './runtime';

/** In its cluster mode PM2 passes an app's environment as JSON, and unpacks it only after the preload has run. */
function environment(): NodeJS.ProcessEnv {
  if (!process.env.pm2_env) return process.env;
  try {
    const packed = Object.entries(JSON.parse(process.env.pm2_env) as object);
    return { ...process.env, ...Object.fromEntries(packed.map(([name, value]) => [name, String(value)])) };
  } catch {
    return process.env;
  }
}

const settingsIn = (env: NodeJS.ProcessEnv): [string, string | undefined][] =>
  Object.entries(env).filter(([name]) => /^POST_?CANCEL_/i.test(name));

const atStart: NodeJS.ProcessEnv = Object.fromEntries(settingsIn(environment()));

export const config: Config = readConfig(atStart);

/** Undefined under Node. */
export const otherRuntime: string | undefined = runtimeWarning(process.versions, config.stop.length > 0);
// A stop needs proof, and that needs Node's own hooks.
if (otherRuntime) config.stop = [];
if (process.versions.deno) config.disable.push('fetch');

const stopsKind = (kind: string): boolean => config.stop.length > 0 && config.stopKinds.some((one) => one === kind);

/** What the probes must know of stop mode as they are installed. */
export const stopSettings = Object.freeze({
  isOn: config.stop.length > 0,
  stopsQueries: stopsKind('db'),
  /** It stops more than LLM calls, so every write matters. */
  needsWrites: config.stopKinds.some((kind) => kind !== 'llm' && stopsKind(kind)),
});

/** A warning for each setting that the host has changed since, as dotenv does. */
export function lateSettings(): string[] {
  return settingsIn(process.env)
    .filter(([name, value]) => value !== atStart[name])
    .map(
      ([name]) =>
        `${name} was set after the agent had loaded, and has no effect. Set it in the environment, or with node --env-file.`,
    );
}
