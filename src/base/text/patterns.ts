function matches(parts: string[], text: string): boolean {
  const first = parts[0]!;
  if (parts.length === 1) return text === first;
  if (!text.startsWith(first)) return false;
  // No regular expression: the text comes from requests, and must not be able to cause backtracking.
  let position = first.length;
  for (const part of parts.slice(1, -1)) {
    const found = text.indexOf(part, position);
    if (found < 0) return false;
    position = found + part.length;
  }
  return text.slice(position).endsWith(parts.at(-1)!);
}

const normalise = (text: string): string => text.toLowerCase().replace(/^https?:\/\/|(?<=.)\/$/g, '');

/** The pattern that matches this text and no other. */
export const asPattern = (text: string): string => text.replaceAll(/[*,]/g, '\\$&');

/** A test for whole-text patterns in which `*` stands for anything. Case, a scheme and a final slash do not count. */
export function matcher(patterns: string[]): (text: string) => boolean {
  if (patterns.length === 0) return () => false;
  const split = patterns.map((pattern) =>
    normalise(pattern)
      .split(/(?<!\\)\*/)
      .map((part) => part.replaceAll(/\\([*,])/g, '$1')),
  );
  return (text) => {
    const normal = normalise(text);
    return split.some((parts) => matches(parts, normal));
  };
}
