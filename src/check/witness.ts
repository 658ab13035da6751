// Watches a whole service: first idle, then after each disconnect. The agent is asked nothing meanwhile, for that takes CPU.
import { setTimeout as sleep } from 'node:timers/promises';
import { systemMs } from '../base/check-protocol';
import { readConfig } from '../base/config/read';
import { matcher } from '../base/text/patterns';
import { type Attempt, leaveAfter } from './attempts';
import { CpuMeter, type CpuReading } from './cpu-meter';
import { excessCalls, excessCpu, loadOf, type Span, type Suspect } from './excess';
import type { Plan } from './options';
import type { Service } from './service';

const STEP_MS = 100;
const WATCH_MS = 800;
/** What uses this share of a core when idle can hide a leak. */
const BUSY = 0.3;

export interface Round {
  attempts: Attempt[];
  suspects: Suspect[];
  /** The threads and programs that were busy while the service was idle. */
  busy: string[];
  idle: Span;
  endedMs: number;
}

export async function witness(plan: Plan, service: Service): Promise<Round> {
  const isKept = matcher(readConfig({ ...process.env, ...plan.env }).keep);
  const meter = new CpuMeter(service);
  async function readAfter(ms: number): Promise<CpuReading> {
    await sleep(ms, undefined, { signal: plan.signal });
    return meter.read();
  }

  plan.onProgress?.('Learning what the idle service does');
  service.calls.read();
  const idleCpu: [CpuReading, CpuReading] = [meter.read(), await readAfter(plan.idleMs)];
  const idle = { fromMs: idleCpu[0].atMs, toMs: idleCpu[1].atMs };

  async function watch(): Promise<Suspect[]> {
    const fromMs = systemMs();
    const readings = [await readAfter(Math.min(plan.maxWorkMs, plan.maxTimeMs))];
    for (;;) {
      readings.push(await readAfter(STEP_MS));
      const toMs = readings.at(-1)!.atMs;
      if (toMs - readings[0]!.atMs < WATCH_MS) continue;
      const found = [
        ...excessCalls(service.calls.read(), idle, { fromMs, toMs }, plan.maxWorkMs),
        ...excessCpu(idleCpu, readings).filter(({ target }) => !target.split(' ').some((word) => isKept(word))),
      ];
      if (!found.some(({ goesOn }) => goesOn) || toMs - fromMs >= Math.min(plan.waitMs, plan.maxTimeMs)) return found;
    }
  }

  const attempts: Attempt[] = [];
  const suspects = new Map<string, Suspect>();
  for (const afterMs of plan.after) {
    const batch = await leaveAfter(plan, afterMs);
    attempts.push(...batch);
    if (batch.every(({ leftAt }) => leftAt === undefined)) continue;
    plan.onProgress?.('Watching what the service does next');
    for (const suspect of await watch()) if (!suspects.has(suspect.key)) suspects.set(suspect.key, suspect);
  }
  const busy = [...idleCpu[1].used.keys()].filter((name) => loadOf(name, idleCpu) > BUSY);
  return { attempts, suspects: [...suspects.values()], busy, idle, endedMs: systemMs() };
}
