// Writes a signal into one slot of a call. A signal that is there already is combined with it.
import type { Checked, Node } from './compiler/types';
import { hasAll, objectsIn, type Slot } from './slots';
import { appended, type Edit, indentOf, insertion, lineEndOf, replacement, textOf } from './text';

const NAME = /^[\w$]+(\??\.#?[\w$]+)*$/;
export const IS_PASSED = /\b(currentSignal|currentController|withSignal)\(/;

/** This slot cannot be filled without changing what the call does. */
class DoesNotFit extends Error {}

export class Passing {
  constructor(
    private readonly file: Checked,
    private readonly source: string,
    private readonly call: Node,
    private readonly slot: Slot,
    /** The handler's own signal, if it has a reliable one. */
    private readonly own: string | undefined,
  ) {}

  edits(): Edit[] | undefined {
    try {
      return this.#intoArguments();
    } catch (error) {
      if (error instanceof DoesNotFit) return undefined;
      throw error;
    }
  }

  #intoArguments(): Edit[] {
    const { file, source, call, slot } = this;
    const list = call.arguments!;
    if (list.some((node) => file.is(node, 'SpreadElement'))) throw new DoesNotFit();
    const given = list[slot.argument];
    // `fetch(request, init)` takes the signal of `init` in place of the request's.
    const request = list.slice(0, slot.argument).find((node) => this.#has(node, 'signal', 'arrayBuffer'));
    const inherited = request && this.#member(request, 'signal');
    const fresh = this.#nested(slot.path, inherited);
    if (!given) return appended(source, list, [...Array<string>(slot.argument - list.length).fill('undefined'), fresh]);
    if (given !== list.at(-1) || !this.#isFunction(given)) return this.#into(given, slot.path, inherited);
    const indent = indentOf(source, given);
    return [
      insertion(given.getStart(), indent === undefined ? `${fresh}, ` : `${fresh},${lineEndOf(source)}${indent}`),
    ];
  }

  #value(existing: string | undefined): string {
    if (this.slot.takes === 'controller') return `currentController(${existing ?? ''})`;
    // Not `AbortSignal.any`, with which Node 20 loses a timeout at the next collection.
    return existing === undefined ? (this.own ?? 'currentSignal()') : `currentSignal(${existing})`;
  }

  #nested([name, ...rest]: string[], existing?: string): string {
    return name === undefined ? this.#value(existing) : `{ ${name}: ${this.#nested(rest, existing)} }`;
  }

  #into(node: Node, path: string[], inherited?: string): Edit[] {
    const { file, source } = this;
    const [text, [name, ...rest]] = [textOf(source, node), path];
    if (text === 'undefined' || text === 'null') return [replacement(node, this.#nested(path, inherited))];
    if (name === undefined) return [replacement(node, this.#value(text))];
    if (!file.is(node, 'ObjectLiteralExpression')) return [replacement(node, this.#copied(node, path, inherited))];
    const properties = node.properties!;
    const isNamed = (one: Node): boolean =>
      one.name !== undefined && textOf(source, one.name).replaceAll(/['"]/g, '') === name;
    const setter = properties.findLast(
      (one) => isNamed(one) || (file.is(one, 'SpreadAssignment') && this.#mayHave(one.expression!, name)),
    );
    if (file.is(setter, 'PropertyAssignment')) return this.#into(setter!.initializer!, rest);
    if (setter && isNamed(setter) && !file.is(setter, 'ShorthandPropertyAssignment')) throw new DoesNotFit();
    if (setter && isNamed(setter))
      return [
        replacement(setter, `${name}: ${rest.length > 0 ? this.#copied(setter.name!, rest) : this.#value(name)}`),
      ];
    const value = setter ? this.#over(this.#member(setter.expression!, name), rest) : this.#nested(rest, inherited);
    return appended(source, properties, [`${name}: ${value}`], ' ');
  }

  /** For options that are not written out in the call, and that other calls may use. */
  #copied(node: Node, [name, ...rest]: string[], inherited?: string): string {
    const { file } = this;
    const type = file.checker.getTypeAtLocation(node);
    const objects = objectsIn(file, type);
    const isInstance = objects.some((member) => file.symbolIs(member.getSymbol(), 'Class'));
    if (isInstance || (objects.length === 0 && !file.typeIs(type, 'Any'))) throw new DoesNotFit();
    const value = this.#mayHave(node, name!)
      ? this.#over(this.#member(node, name!), rest)
      : this.#nested(rest, inherited);
    return `{ ...${textOf(this.source, node)}, ${name}: ${value} }`;
  }

  #over(existing: string, [name]: string[]): string {
    return name === undefined
      ? this.#value(existing)
      : `{ ...${existing}, ${name}: ${this.#value(`${existing}?.${name}`)} }`;
  }

  /** Only of a plain name, because anything else would run twice. */
  #member(node: Node, name: string): string {
    const { checker, membersOf, typeIs } = this.file;
    const text = textOf(this.source, node);
    if (!NAME.test(text)) throw new DoesNotFit();
    const mayBeAbsent = membersOf(checker.getTypeAtLocation(node)).some((type) =>
      typeIs(type, 'Any', 'Undefined', 'Null'),
    );
    return `${text}${mayBeAbsent ? '?.' : '.'}${name}`;
  }

  #has(node: Node, ...names: string[]): boolean {
    return hasAll(this.file, this.file.checker.getTypeAtLocation(node), ...names);
  }

  #mayHave(node: Node, name: string): boolean {
    const type = this.file.checker.getTypeAtLocation(node);
    // In JavaScript, `options = {}` has the type of its default, and its callers pass more.
    const isOpen = objectsIn(this.file, type).some(
      (member) => this.file.checker.getPropertiesOfType(member).length === 0,
    );
    return isOpen || this.file.typeIs(type, 'Any') || this.#has(node, name);
  }

  #isFunction(node: Node): boolean {
    const { checker } = this.file;
    return objectsIn(this.file, checker.getTypeAtLocation(node)).some(
      (type) => checker.getSignaturesOfType(type, 0).length > 0,
    );
  }
}

/** For pg, mysql2, Knex and Kysely, which take no signal themselves. */
export function withSignalOn(
  file: Checked,
  source: string,
  call: Node,
  library: string,
  signal: string,
): Edit[] | undefined {
  const { is } = file;
  const isDriver = !/^(knex|kysely)$/.test(library);
  let handle = call.expression!;
  if (isDriver && !(handle.name && /^(query|execute)$/.test(textOf(source, handle.name)))) return undefined;
  if (call.arguments!.some((node) => isDriver && is(node, 'ArrowFunction', 'FunctionExpression'))) return undefined;
  if (isDriver) handle = handle.expression!;
  else {
    // A builder's chain begins with `knex(table)`, or with a method of the instance.
    let first = call;
    for (let at: Node | undefined = call; at; at = at.expression) if (is(at, 'CallExpression')) first = at;
    handle = first.expression!;
    if (is(handle, 'PropertyAccessExpression') && !/^(knex|db)$/.test(textOf(source, handle.name!)))
      handle = handle.expression!;
  }
  return [replacement(handle, `withSignal(${textOf(source, handle)}, ${signal})`)];
}
