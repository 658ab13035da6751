// A write that follows a changed call is skipped when that call rejects. Where an SDK ends a cut stream quietly, it is
// made from half an answer instead, which no count of writes shows.
import { dirname } from 'node:path';
import type { LoggedCall } from '../base/check-protocol';
import { leakingTasks, positionOf } from '../check/leaks';
import type { Trial } from '../check/verdict';
import { ancestorsOf, innermostAt } from './calls';
import { compilerAt } from './compiler';
import type { Node } from './compiler/types';
import type { Leak } from './mend';
import type { Sources } from './sources';
import { offsetOf, textOf } from './text';

const RUNS_ANYWAY = /\b(finally|onCleanup|onFinish|onAbort|onEnd)$/;

function runsHoweverItEnds(site: string, sources: Sources, folder: string): boolean {
  const { file: path, line, column } = positionOf(site)!;
  const source = sources.open(path);
  if (typeof source === 'string') return false;
  const text = source.originalText;
  const file = compilerAt(dirname(path), folder)(source.path, text);
  const isFinal = (node: Node): boolean => {
    const named = file.is(node, 'CallExpression') ? node.expression : node.name;
    return node.parent?.finallyBlock === node || (named !== undefined && RUNS_ANYWAY.test(textOf(text, named)));
  };
  try {
    return [...ancestorsOf(innermostAt(file.root, offsetOf(text, line, column)))].some((node) => isFinal(node));
  } finally {
    file.close();
  }
}

/** `trials` and `writes` are from before the change. A kept write is one that its author has thought about. */
export function writesAtRisk(
  trials: Trial[],
  writes: LoggedCall[],
  changed: Leak[],
  sources: Sources,
  folder: string,
): string[] {
  const tasks = leakingTasks(trials);
  const endMs = Math.min(
    ...tasks.filter((task) => changed.some(({ site }) => site === task.site)).map((task) => task.endMs),
  );
  const sites = new Set(
    tasks.filter(({ cause, startMs }) => cause === 'write' && startMs >= endMs).map(({ site }) => site),
  );
  const later = new Map(
    writes
      .filter(({ site, isKept }) => !isKept && positionOf(site) && sites.has(site))
      .map((call) => [call.site!, call]),
  );
  return [...later]
    .filter(([site]) => !runsHoweverItEnds(site, sources, folder))
    .map(
      ([site, { kind, operation, target }]) =>
        `A write is at risk: ${kind} ${operation ?? ''} ${target} at ${site} follows the call. A cancel skips it, or makes it from half an answer.`,
    );
}
