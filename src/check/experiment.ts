import { setTimeout as sleep } from 'node:timers/promises';
import { systemMs } from '../base/check-protocol';
import { leaveAtEachTime, trialsOf } from './attempts';
import { controlAfter, controlBeside, type Reference } from './controls';
import { unseenServices } from './hops';
import type { Writes } from './leftovers';
import type { Plan } from './options';
import type { Stage } from './stage';
import type { Control, Evidence } from './verdict';
import { Inquiry, NO_COMMAND } from './whole-process';
import { witness } from './witness';

interface Options {
  purpose: string;
  /** With one, controls are sent. */
  reference?: Reference | undefined;
  /** The least time for which writes are looked for. */
  writesForMs?: number;
}

/** Disconnects from a service, and gathers all that the verdict rests on. */
export async function experiment(
  plan: Plan,
  stage: Stage,
  { purpose, reference, writesForMs = 0 }: Options,
): Promise<Evidence & { writes: Writes }> {
  const writes: Writes = { made: [], earlier: [], spanMs: 0 };
  const controls: Control[] = [];
  const { trials, inquiry } = await stage.run(plan, purpose, async (running) => {
    const { service } = running;
    const round = service && (await witness(plan, service));
    const judged = await trialsOf(plan, running, round?.attempts ?? (await leaveAtEachTime(plan)));
    if (round && plan.watchesWrites) {
      const fromMs = round.idle.toMs;
      await sleep(Math.max(300, fromMs + writesForMs - systemMs()), undefined, { signal: plan.signal });
      for (const call of service.calls.read())
        if (call.isWrite) (call.startMs < fromMs ? writes.earlier : writes.made).push(call);
      writes.spanMs = systemMs() - fromMs;
    }
    const opened = round && new Inquiry(plan, service, round, judged);
    await opened?.repeatWarm();
    if (reference && judged.some(({ timeline }) => timeline)) controls.push(await controlAfter(plan, reference));
    return { trials: judged, inquiry: opened };
  });
  await inquiry?.repeatCold(stage);
  if (reference && controls.length > 0) controls.push(await controlBeside(plan, stage, reference));
  const notJudged = [
    ...(inquiry?.notJudged ?? [NO_COMMAND]),
    ...unseenServices(trials),
    ...controls.filter(({ verdict }) => verdict === 'unjudged').map(({ reason }) => reason),
    ...(reference && !plan.command
      ? ['A cache that keeps a cut answer: with no command, clients that stay have filled it first.']
      : []),
  ];
  return { trials, leads: inquiry?.leads ?? [], controls, notJudged, writes };
}
