import { childrenOf } from './calls';
import type { Checked, Node, NodeList } from './compiler/types';
import { appended, type Edit, endOfLine, indentOf, insertion, lineEndOf, textOf } from './text';

/** What must stay at the top: a shebang, directives, pragmas, and a comment about the whole file. */
const PROLOGUE =
  /^(#!.*\r?\n)?(\s*(['"])use [\w ]+\3;?.*\r?\n|\/\/(\/ <| ?@).*\r?\n|(\/\*((?!\*\/)[^])*\*\/\r?\n|(\/\/.*\r?\n)+)\r?\n)*/;
const REQUIRES = /^(const|let|var)\s[^=]*=\s*require\(\s*['"][^'"]*['"]\s*\)[\w.]*;?$/;

function namesIn({ is }: Checked, node: Node): NodeList | undefined {
  if (is(node, 'NamedImports', 'ObjectBindingPattern')) return node.elements;
  return childrenOf(node)
    .map((child) => namesIn({ is } as Checked, child))
    .find(Boolean);
}

/** The edits that make these exports of postcancel available, in the way in which the file loads its other modules. */
export function importing(file: Checked, path: string, source: string, names: string[]): Edit[] {
  const statements = file.root.statements!;
  const isImport = (node: Node): boolean => file.is(node, 'ImportDeclaration');
  const isLoader = (node: Node): boolean => isImport(node) || REQUIRES.test(textOf(source, node));
  const loaders = statements.filter((node) => isLoader(node));
  const ours = loaders.filter((node) => /^(?!import type)[^]*['"]postcancel['"]/.test(textOf(source, node)));
  const lists = ours.map((node) => namesIn(file, node)).filter((list) => list !== undefined);
  const missing = names.filter((name) => !lists.flat().some((element) => textOf(source, element) === name));
  if (missing.length === 0) return [];
  if (lists[0]) return appended(source, lists[0], missing, ' ');

  const first = statements.findIndex((node) => !isLoader(node) && !/^['"]use /.test(textOf(source, node)));
  const last = loaders.findLast((node) => first < 0 || node.end <= statements[first]!.getStart());
  const isCommonJs = /\brequire\(|\bmodule\.exports\b/.test(source) || path.endsWith('.cjs');
  const isModule =
    statements.some((node) => isImport(node)) || /\.m[jt]s$/.test(path) || /^export /m.test(source) || !isCommonJs;
  const model = last ? textOf(source, last) : source;
  const quote = /['"]/.exec(model)?.[0] ?? "'";
  const [pad, semicolon] = [/^(import|const) \{\w/m.test(source) ? '' : ' ', /;\s*$/m.test(model) ? ';' : ''];
  const [list, from] = [`{${pad}${missing.join(', ')}${pad}}`, `${quote}postcancel${quote}`];
  const line = (isModule ? `import ${list} from ${from}` : `const ${list} = require(${from})`) + semicolon;
  if (!last) return [insertion(PROLOGUE.exec(source)![0].length, line + lineEndOf(source))];
  return [
    insertion(endOfLine(source, last.end) ?? last.end, lineEndOf(source) + (indentOf(source, last) ?? '') + line),
  ];
}
