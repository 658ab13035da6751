// From a leak's line and column to the calls that may be meant. V8 gives the called name, or the `await` that waits.
import type { Checked, Node } from './compiler/types';

const WRAPPERS = [
  'AwaitExpression',
  'ParenthesizedExpression',
  'NonNullExpression',
  'AsExpression',
  'SatisfiesExpression',
];
const ACCESSES = ['PropertyAccessExpression', 'ElementAccessExpression'];
export const FUNCTIONS = ['ArrowFunction', 'FunctionExpression', 'FunctionDeclaration', 'MethodDeclaration'];
const MAX_DEPTH = 6;

export function childrenOf(node: Node): Node[] {
  const children: Node[] = [];
  node.forEachChild((child) => void children.push(child));
  return children;
}

export function* ancestorsOf(node: Node): Generator<Node> {
  for (let at = node.parent; at; at = at.parent) yield at;
}

export function innermostAt(node: Node, offset: number): Node {
  const child = childrenOf(node).find((one) => one.getStart() <= offset && offset < one.end);
  return child ? innermostAt(child, offset) : node;
}

/** The calls whose result this expression comes from: along its chain, through variables, and into a carrier's arguments. */
function callsBehind(file: Checked, node: Node | undefined, depth = 0): Node[] {
  const { checker, declarationsOf, is } = file;
  if (!node || depth > MAX_DEPTH) return [];
  if (is(node, ...WRAPPERS, ...ACCESSES)) return callsBehind(file, node.expression, depth);
  if (is(node, 'CallExpression')) {
    const carried = node.arguments!.filter((argument) => is(argument, 'CallExpression'));
    return [node, ...[node.expression, ...carried].flatMap((inner) => callsBehind(file, inner, depth + 1))];
  }
  const symbol = is(node, 'Identifier') ? checker.getSymbolAtLocation(node) : undefined;
  const [declaration] = symbol ? declarationsOf(symbol) : [];
  const holder = is(declaration, 'BindingElement') ? declaration!.parent.parent : declaration;
  // A variable outside every function is a client that all requests share.
  const isLocal = is(holder, 'VariableDeclaration') && [...ancestorsOf(holder!)].some((one) => is(one, ...FUNCTIONS));
  return isLocal ? callsBehind(file, holder!.initializer, depth + 1) : [];
}

/** The likeliest first. */
export function callsAt(file: Checked, offset: number): Node[] {
  const start = innermostAt(file.root, offset);
  for (const node of [start, ...ancestorsOf(start)]) {
    if (file.is(node, 'CallExpression', 'AwaitExpression')) return callsBehind(file, node);
    if (file.is(node, 'ForOfStatement', 'ReturnStatement', 'ExpressionStatement'))
      return callsBehind(file, node.expression);
    if (file.is(node, 'VariableDeclaration')) return callsBehind(file, node.initializer);
    if (file.is(node, 'Block', ...FUNCTIONS)) break;
  }
  return [];
}
