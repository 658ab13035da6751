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

/** Under this flag V8 ends the process at a throw that nothing catches, before the agent can see it. */
const abortsOnThrow = /--abort[-_]on[-_]uncaught[-_]exception\b/.test(
  [...process.execArgv, process.env.NODE_OPTIONS].join(),
);
if (abortsOnThrow && config.stop.splice(0).length > 0)
  config.warnings.push(
    "Stop mode is off, because a stop's error could end the process under --abort-on-uncaught-exception.",
  );

/** A warning for each setting that the host has changed since, as dotenv does. */
export function lateSettings(): string[] {
  return settingsIn(process.env)
    .filter(([name, value]) => value !== atStart[name])
    .map(
      ([name]) =>
        `${name} was set after the agent had loaded, and has no effect. Set it in the environment, or with node --env-file.`,
    );
}
