import { apportion } from './apportion';
import type { Cause } from './causes';
import { splitSpend } from './spend';
import { addFigures, emptyPart, type FindingPart, type Place, type Reason, reasonsOf, totalIn } from './store';

// Stacks are rationed, so at high traffic most orphans have no line. They are shared out among the lines that were seen.

const callOf = ({ route, procedure, kind, target, operation, held }: Place): string =>
  [route, procedure, kind, target, operation, held].join('\n');

/** The parts whose line this part's orphans may have had. */
function candidatesFor({ place }: FindingPart, others: FindingPart[]): FindingPart[] {
  if (place.site !== null) return others.filter((other) => other.place.awaitedAt === place.site);
  const better = others.filter(({ place: other }) =>
    place.librarySite === null
      ? (other.site ?? other.librarySite) !== null
      : other.site !== null && other.librarySite === place.librarySite,
  );
  const alike = better.filter((other) => other.place.late === place.late);
  return alike.length > 0 ? alike : better;
}

function moveInto(receivers: FindingPart[], from: FindingPart): void {
  const weights = receivers.map((part) => Math.max(1, totalIn(part, 'count') - part.estimatedCount));
  const sum = weights.reduce((a, b) => a + b, 0);
  const counts = apportion(totalIn(from, 'count'), weights);
  const spends = splitSpend(from.spend, weights);
  for (const [index, part] of receivers.entries()) {
    const share = weights[index]! / sum;
    // Without a stack the cause is a guess too, so the line's own stands.
    const [cause] = mainReasonOf(part);
    const reason = { count: counts[index]!, ms: totalIn(from, 'ms') * share, advice: undefined };
    const shared = from.shared?.how === 'seen' ? from.shared : undefined;
    addFigures(part, {
      causes: { [cause]: reason },
      cpuMs: from.cpuMs * share,
      spend: spends[index],
      estimatedCount: reason.count,
      shared,
      reports: from.reports,
      stop: from.stop,
      spared: from.spared,
      traceId: part.traceId ?? from.traceId,
    });
  }
}

/** The cause with the most time, or among those that took none, the most cases. */
export function mainReasonOf(part: FindingPart): [Cause, Reason] {
  const ranked = reasonsOf(part).toSorted(([, a], [, b]) => b.ms - a.ms || b.count - a.count);
  // A call that has once been reported to write is not advised to be cut.
  if (part.reports?.wrote && part.causes.write) return ['write', part.causes.write];
  // Not starting the later calls would leave the earlier ones running.
  const running = ranked.find(([cause, { count }]) => cause !== 'began-after' && count > 0);
  return (
    (ranked[0]?.[0] === 'began-after' ? running : undefined) ??
    ranked[0] ?? ['unseen', { count: 0, ms: 0, advice: undefined }]
  );
}

/** One part for each line. The totals are those of the parts that were given. */
export function shareOut(parts: FindingPart[]): FindingPart[] {
  const calls = new Map<string, FindingPart[]>();
  // A part is left empty when its orphan proves to belong to another.
  for (const part of parts.filter((one) => totalIn(one, 'count') > 0 || totalIn(one, 'ms') >= 0.5)) {
    const copy = addFigures(emptyPart(part.place), part);
    if (!calls.get(callOf(part.place))?.push(copy)) calls.set(callOf(part.place), [copy]);
  }
  return [...calls.values()].flatMap((group) => {
    const lines = new Map<string | null, FindingPart>();
    const left = new Set(group);
    // Those with no line at all go first, since they may go to one that has only a dependency's.
    for (const part of group.toSorted(
      (a, b) => Number(a.place.librarySite !== null) - Number(b.place.librarySite !== null),
    )) {
      const receivers = candidatesFor(part, [...left]);
      if (receivers.length > 0 && left.delete(part)) moveInto(receivers, part);
    }
    for (const part of left) {
      const line = part.place.site ?? part.place.librarySite;
      lines.set(line, lines.has(line) ? addFigures(lines.get(line)!, part) : part);
    }
    return [...lines.values()];
  });
}
