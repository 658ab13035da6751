// Changes to a source text that keep its quotes, indentation, line ends and comments.
import type { Node, NodeList } from './compiler/types';

export interface Edit {
  from: number;
  to: number;
  text: string;
}

export const insertion = (at: number, text: string): Edit => ({ from: at, to: at, text });
export const replacement = (node: Node, text: string): Edit => ({ from: node.getStart(), to: node.end, text });
export const textOf = (source: string, node: Node): string => source.slice(node.getStart(), node.end);
export const lineEndOf = (source: string): string => (source.includes('\r\n') ? '\r\n' : '\n');

export const applied = (source: string, edits: Edit[]): string =>
  edits
    .toReversed()
    .toSorted((a, b) => b.from - a.from)
    .reduce((text, edit) => text.slice(0, edit.from) + edit.text + text.slice(edit.to), source);

/** Where an offset of the old text lies in the new one. */
export const moved = (offset: number, edits: Edit[]): number =>
  edits.reduce((at, { from, to, text }) => (to <= offset ? at + text.length - (to - from) : at), offset);

export function offsetOf(source: string, line: number, column: number): number {
  const before = source.split(/(?<=\n)/, line - 1);
  return before.reduce((sum, text) => sum + text.length, 0) + column - 1;
}

/** The end of the line, if only a comment comes between the offset and it. */
export function endOfLine(source: string, offset: number): number | undefined {
  const rest = /^[ \t]*(\/\*.*?\*\/[ \t]*)?(\/\/.*)?(?=\r?\n|$)/.exec(source.slice(offset, offset + 1000));
  return rest ? offset + rest[0].length : undefined;
}

/** The indentation of a node that begins its line. */
export function indentOf(source: string, node: Node): string | undefined {
  const start = node.getStart();
  const before = source.slice(source.lastIndexOf('\n', start - 1) + 1, start);
  return /^[ \t]*$/.test(before) ? before : undefined;
}

/** Adds items to the end of an object's properties or a call's arguments. */
export function appended(source: string, list: NodeList, items: string[], pad = ''): Edit[] {
  const last = list.at(-1);
  if (!last) return [insertion(list.pos, pad + items.join(', ') + (/^\s/.test(source.slice(list.pos)) ? '' : pad))];
  const [indent, lineEnd] = [indentOf(source, last), endOfLine(source, list.end)];
  if (indent === undefined || lineEnd === undefined) return [insertion(last.end, `, ${items.join(', ')}`)];
  const lines = items.map((item) => lineEndOf(source) + indent + item).join(',');
  return list.end > last.end
    ? [insertion(lineEnd, `${lines},`)]
    : [insertion(last.end, ','), insertion(lineEnd, lines)];
}
