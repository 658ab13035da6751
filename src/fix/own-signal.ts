// A handler that is given a web `Request` has a reliable signal. Those of Node's and Fastify's requests are not.
import { ancestorsOf, FUNCTIONS } from './calls';
import type { Checked, Node, Type } from './compiler/types';
import { hasAll, objectsIn } from './slots';
import { textOf } from './text';

/** Where a parameter holds the request: in itself, in an event, or in Hono's context. */
const WAYS = [[], ['request'], ['req', 'raw']];
const METHOD = /^(GET|HEAD|POST|PUT|PATCH|DELETE)$/;
const HANDLER = /^(loader|action|fetch|handler)$/;

function typeAt(file: Checked, type: Type | undefined, [name, ...rest]: string[]): Type | undefined {
  if (!type || name === undefined) return type;
  const property = objectsIn(file, type)
    .map((member) => file.checker.getPropertyOfType(member, name))
    .find(Boolean);
  return typeAt(file, property && file.checker.getTypeOfSymbol(property), rest);
}

function signalOfHandler(file: Checked, path: string, source: string, handler: Node): string | undefined {
  const { checker, is } = file;
  const [named, parameter] = [handler.name ?? handler.parent.name, handler.parameters![0]?.name];
  const name = named ? textOf(source, named) : '';
  // Any other function may be given a request that it is to send.
  if (!parameter || !(is(handler.parent, 'CallExpression') || METHOD.test(name) || HANDLER.test(name)))
    return undefined;
  if (is(parameter, 'Identifier') && METHOD.test(name) && /[\\/]route\.[jt]sx?$/.test(path))
    return `${textOf(source, parameter)}.signal`;
  const bound = is(parameter, 'ObjectBindingPattern')
    ? parameter.elements!.map((element) => element.name!)
    : [parameter];
  for (const one of bound.filter((node) => is(node, 'Identifier')))
    for (const way of WAYS) {
      const type = typeAt(file, checker.getTypeAtLocation(one), way);
      if (type && hasAll(file, type, 'signal', 'arrayBuffer', 'clone'))
        return [textOf(source, one), ...way, 'signal'].join('.');
    }
  return undefined;
}

export function ownSignalAt(file: Checked, path: string, source: string, call: Node): string | undefined {
  const handler = [...ancestorsOf(call)].findLast(
    (node) => file.is(node, ...FUNCTIONS) && signalOfHandler(file, path, source, node),
  );
  return handler && signalOfHandler(file, path, source, handler);
}
