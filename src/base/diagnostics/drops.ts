/** What the agent's limits cut, by source. */
export const drops: Map<string, number> = new Map();

export function countDrop(source: string, amount = 1): void {
  drops.set(source, (drops.get(source) ?? 0) + amount);
}
