// TypeScript 7, which answers from a process of its own. In 7.0 its API is under `unstable`, and has other names.
import { dirname, resolve } from 'node:path';
import { configFor } from './settings';
import { type Compiler, type Node, testsOf } from './types';

// oxlint-disable-next-line typescript/no-explicit-any -- the project's own TypeScript, whose types are not ours
type Untyped = any;

const FS_CALLBACKS = ['directoryExists', 'getAccessibleEntries', 'realpath', 'stat', 'writeFile', 'removeFile'];

export function nativeCompiler(load: (name: string) => Untyped, version: string): Compiler {
  const part = (name: string): Untyped => load(`typescript/${version.startsWith('7.0.') ? 'unstable/' : ''}${name}`);
  const [{ API, SymbolFlags, TypeFlags }, { SyntaxKind }, { serverFS }] = ['sync', 'ast', 'fs'].map(part);
  const fromDisk: unknown = serverFS?.useOS;
  const others = Object.fromEntries(fromDisk ? FS_CALLBACKS.map((name) => [name, fromDisk]) : []);
  return (file, text) => {
    const { path, json } = configFor(file);
    const unsaved = new Map([
      [file, text],
      [path, JSON.stringify(json)],
    ]);
    const fs = {
      ...others,
      readFile: (name: string) => unsaved.get(resolve(name)) ?? fromDisk,
      fileExists: (name: string) => unsaved.has(resolve(name)) || fromDisk,
    };
    const api = new API({ cwd: dirname(path), fs });
    const snapshot = (api.createSnapshot ?? api.updateSnapshot).call(api, { openProjects: [path] });
    const [project] = snapshot.getProjects();
    const { program, checker } = project;
    const root = program.getSourceFile(file) as Node;
    const tests = testsOf(SyntaxKind, TypeFlags, SymbolFlags);
    return {
      root,
      checker,
      ...tests,
      membersOf: (type) => (tests.typeIs(type, 'Union') ? (type as Untyped).getTypes() : [type]),
      declarationsOf: (symbol) =>
        (symbol as Untyped).declarations
          .filter((handle: Untyped) => handle.path === (root as Untyped).path)
          .map((handle: Untyped) => handle.resolve(project)),
      errors: () =>
        [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
          ({ code, text: message }: Untyped) => `TS${code}: ${message}`,
        ),
      close: () => api.close(),
    };
  };
}
