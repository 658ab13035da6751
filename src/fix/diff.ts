const CONTEXT = 3;

type Step = [mark: ' ' | '-' | '+', line: string];

/** Myers's algorithm, which is quick when few lines differ. */
function stepsBetween(before: string[], after: string[]): Step[] {
  interface Path {
    x: number;
    step?: Step;
    earlier?: Path;
  }
  const furthest = new Map<number, Path>();
  for (let distance = 0; ; distance++)
    for (let diagonal = -distance; diagonal <= distance; diagonal += 2) {
      const [adding, removing] = [furthest.get(diagonal + 1), furthest.get(diagonal - 1)];
      let path: Path = { x: 0 };
      if (removing && (!adding || removing.x >= adding.x))
        path = { x: removing.x + 1, step: ['-', before[removing.x]!], earlier: removing };
      else if (adding) path = { x: adding.x, step: ['+', after[adding.x - diagonal - 1]!], earlier: adding };
      while (path.x < before.length && before[path.x] === after[path.x - diagonal])
        path = { x: path.x + 1, step: [' ', before[path.x]!], earlier: path };
      furthest.set(diagonal, path);
      if (path.x !== before.length || path.x - diagonal !== after.length) continue;
      const steps: Step[] = [];
      for (let at: Path | undefined = path; at?.step; at = at.earlier) steps.push(at.step);
      return steps.toReversed();
    }
}

/** A unified diff that `git apply` takes. */
export function diffOf(name: string, before: string, after: string): string {
  const [old, changed] = [before, after].map((text) => text.match(/[^\n]*\n|[^\n]+/g) ?? []);
  const steps = stepsBetween(old!, changed!);
  const isShown = (at: number): boolean =>
    steps.slice(Math.max(0, at - CONTEXT), at + CONTEXT + 1).some(([mark]) => mark !== ' ');
  const range = (from: number, to: number, other: string): string => {
    const count = (part: Step[]): number => part.filter(([mark]) => mark !== other).length;
    const [skipped, length] = [count(steps.slice(0, from)), count(steps.slice(from, to))];
    return `${skipped + Number(length > 0)},${length}`;
  };
  let text = `--- a/${name}\n+++ b/${name}\n`;
  for (let from = 0, to = 0; from < steps.length; from = to + 1) {
    for (to = from; to < steps.length && isShown(to);) to++;
    if (to > from) text += `@@ -${range(from, to, '+')} +${range(from, to, '-')} @@\n`;
    for (const [mark, line] of steps.slice(from, to))
      text += mark + line + (line.endsWith('\n') ? '' : '\n\\ No newline at end of file\n');
  }
  return text;
}
