import type { Server } from 'node:net';
import { config } from '../../base/config';
import { Breaker, isProbeOn, switchOff } from '../../base/diagnostics/breaker';
import { onPackage } from '../../runtime/patching/libraries';
import { PROBES } from './list';
import { type Probe, probesNamed } from './probe';

const installed = new Set<Probe>();
const serverWatchers: ((server: Server) => void)[] = [];

for (const name of probesNamed(config.disable, PROBES, config.warnings)) switchOff(name);

function install(probe: Probe): void {
  const breaker = new Breaker(probe.name);
  const load = breaker.whileOn(() => {
    const { install: installModule, onServer } = probe.load();
    installModule(breaker);
    if (onServer) serverWatchers.push(breaker.whileOn((server) => onServer(server, breaker)));
  });
  installed.add(probe);
  if (probe.packages) onPackage(probe.packages, load);
  else load();
}

/** Installs those of the probes that are wanted, on, and not installed yet. */
export function installProbes(isWanted: (probe: Probe) => boolean | undefined): void {
  for (const probe of PROBES) if (!installed.has(probe) && isWanted(probe) && isProbeOn(probe.name)) install(probe);
}

export function reserveForProbes(): void {
  for (const { name, reserve } of PROBES) if (reserve) new Breaker(name).whileOn(reserve)();
}

export function showServerToProbes(server: Server): void {
  for (const watch of serverWatchers) watch(server);
}
