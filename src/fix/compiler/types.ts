// The part of TypeScript's API that versions 5, 6 and 7 have in common. The project's own copy is loaded at run time.

export interface Node {
  kind: number;
  end: number;
  parent: Node;
  getStart(): number;
  forEachChild(visit: (child: Node) => unknown): unknown;
  // Each of these is there for some kinds only.
  expression?: Node;
  name?: Node;
  propertyName?: Node;
  initializer?: Node;
  finallyBlock?: Node;
  arguments?: NodeList;
  properties?: NodeList;
  parameters?: NodeList;
  elements?: NodeList;
  statements?: NodeList;
}

export interface NodeList extends ReadonlyArray<Node> {
  /** Just after its opening bracket. */
  pos: number;
  /** After its trailing comma, if it has one. */
  end: number;
}

export interface TypeSymbol {
  name: string;
  flags: number;
}

export interface Type {
  flags: number;
  getSymbol(): TypeSymbol | undefined;
}

export interface Signature {
  getParameters(): readonly TypeSymbol[];
}

export interface Checker {
  getTypeAtLocation(node: Node): Type;
  getSymbolAtLocation(node: Node): TypeSymbol | undefined;
  getTypeOfSymbol(symbol: TypeSymbol): Type;
  getSignaturesOfType(type: Type, kind: number): readonly Signature[];
  getPropertiesOfType(type: Type): readonly TypeSymbol[];
  getPropertyOfType(type: Type, name: string): TypeSymbol | undefined;
  getBaseConstraintOfType(type: Type): Type | undefined;
  isArrayLikeType(type: Type): boolean;
}

/** One file, type-checked with a text that need not be on disk. */
export interface Checked {
  root: Node;
  checker: Checker;
  is(node: Node | undefined, ...kinds: string[]): boolean;
  typeIs(type: Type, ...flags: string[]): boolean;
  symbolIs(symbol: TypeSymbol | undefined, flag: string): boolean;
  /** The members of a union, or the type itself. */
  membersOf(type: Type): readonly Type[];
  /** Only those in this file. */
  declarationsOf(symbol: TypeSymbol): Node[];
  /** One line for each type error, without its place. */
  errors(): string[];
  close(): void;
}

export type Compiler = (file: string, text: string) => Checked;

type Names = Record<string, number>;

export const testsOf = (kinds: Names, types: Names, symbols: Names): Pick<Checked, 'is' | 'typeIs' | 'symbolIs'> => ({
  is: (node, ...names) => names.some((name) => node?.kind === kinds[name]),
  typeIs: (type, ...names) => names.some((name) => (type.flags & types[name]!) !== 0),
  symbolIs: (symbol, name) => ((symbol?.flags ?? 0) & symbols[name]!) !== 0,
});
