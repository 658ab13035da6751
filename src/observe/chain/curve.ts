// What a cancel at each time would have wasted. Such curves add up, so any number of calls fit into a few points.

export type Amounts = [input: number, output: number, usd: number];
export type Point = [at: number, ...Amounts];

/** In order of time. It is level before its first point and after its last, and two points at one time make a step. */
export type Curve = Point[];

const between = ([, ...from]: Point, [, ...to]: Point, share: number): Amounts =>
  from.map((value, place) => value + share * (to[place]! - value)) as Amounts;

/** At a step, the value before it, or with `isAfter` the one after it. */
export function valueAt(curve: Curve, time: number, isAfter = false): Amounts {
  const next = curve.findIndex(([at]) => (isAfter ? at > time : at >= time));
  const [from, to] = next < 0 ? [curve.at(-1)!, curve.at(-1)!] : [curve[Math.max(0, next - 1)]!, curve[next]!];
  return between(from, to, from === to ? 0 : (time - from[0]) / (to[0] - from[0]));
}

export function sumOf(a: Curve, b: Curve): Curve {
  const times = [...new Set([...a, ...b].map(([at]) => at))].toSorted((x, y) => x - y);
  return times.flatMap((time) => {
    const [before, after] = [false, true].map((isAfter): Point => {
      const [first, second] = [valueAt(a, time, isAfter), valueAt(b, time, isAfter)];
      return [time, first[0] + second[0], first[1] + second[1], first[2] + second[2]];
    });
    return before!.every((value, place) => Math.abs(value - after![place]!) < 1e-12) ? [after!] : [before!, after!];
  });
}

/** Leaves out the points that change the least of the area under it. The first and the last stay. */
export function thinned(curve: Curve, most: number): Curve {
  const points = [...curve];
  const scales = [1, 2, 3].map((place) => Math.max(1e-12, ...points.map((point) => point[place]!)));
  function loss(at: number): number {
    const [from, point, to] = [points[at - 1]!, points[at]!, points[at + 1]!];
    const span = to[0] - from[0];
    const straight = between(from, to, span > 0 ? (point[0] - from[0]) / span : 0);
    return span * straight.reduce((sum, value, place) => sum + Math.abs(value - point[place + 1]!) / scales[place]!, 0);
  }
  while (points.length > Math.max(2, most)) {
    const losses = points.slice(1, -1).map((_, at) => loss(at + 1));
    points.splice(1 + losses.indexOf(Math.min(...losses)), 1);
  }
  return points;
}
