// TypeScript 5 and 6, which run in this process.
import { dirname, resolve } from 'node:path';
import { configFor } from './settings';
import { type Compiler, type Node, testsOf, type Type } from './types';

// oxlint-disable-next-line typescript/no-explicit-any -- the project's own TypeScript, whose types are not ours
type Untyped = any;

export function classicCompiler(ts: Untyped): Compiler {
  /** Parsing the libraries' types takes most of the time, and they do not change. */
  const parsed = new Map<string, unknown>();
  return (file, text) => {
    const { path, json } = configFor(file);
    const { options, fileNames } = ts.parseJsonConfigFileContent(json, ts.sys, dirname(path), undefined, path);
    const host = ts.createCompilerHost(options, true);
    const { getSourceFile } = host;
    host.getSourceFile = (name: string, version: unknown): unknown => {
      if (resolve(name) === file) return ts.createSourceFile(name, text, version, true);
      if (!name.includes('/node_modules/')) return getSourceFile(name, version);
      if (!parsed.has(name)) parsed.set(name, getSourceFile(name, version));
      return parsed.get(name);
    };
    const program = ts.createProgram(fileNames, options, host);
    const root = program.getSourceFile(file) as Node;
    return {
      root,
      checker: program.getTypeChecker(),
      ...testsOf(ts.SyntaxKind, ts.TypeFlags, ts.SymbolFlags),
      membersOf: (type) => ((type as Untyped).isUnion() ? ((type as Untyped).types as Type[]) : [type]),
      declarationsOf: (symbol) =>
        ((symbol as Untyped).declarations ?? []).filter((node: Untyped) => node.getSourceFile() === root),
      errors: () =>
        [...program.getSyntacticDiagnostics(root), ...program.getSemanticDiagnostics(root)].map(
          ({ code, messageText }: Untyped) => `TS${code}: ${messageText.messageText ?? messageText}`,
        ),
      close() {},
    };
  };
}
