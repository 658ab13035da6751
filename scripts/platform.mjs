// What the tests do on each system. The platform is passed in, so that all of this can be tested on any.

/** The other versions of Node, and Bun and Deno, are installed as their builds for this system. */
const isReference = ({ platform, arch }) => platform === 'linux' && arch === 'x64';

/** The tests that start processes use process groups, signals, /proc and Debian's servers. */
export const runsEveryTest = ({ platform, env }) => platform === 'linux' || Boolean(env.TEST_ALL);

export function foldersToInstall(system) {
  return [
    'test/libraries',
    ...(runsEveryTest(system) ? ['test/libraries/old', 'test/libraries/apps'] : []),
    ...(isReference(system) ? ['test/nodes'] : []),
  ];
}

export const testFolders = (system) =>
  runsEveryTest(system) ? ['unit', 'preload', 'scopes', 'docs', 'integration'] : ['unit'];

/** The files of `npm run test:fast`, which need no library beyond the root install, and no server. */
export const FAST_TIER = {
  // The LLM tests need a real tokeniser.
  unit: ['!(llm)'],
  scopes: ['guarantees', 'signals'],
  preload: `background children effects file-streams final-events handlers host-safety http1 http2 kernel listeners
    settings shared-work stalls stop threadpool unowned unread-bodies workers`.split(/\s+/),
};

/** On Windows npm is a batch file, which only a shell can start. Under `npm test`, npm names its own script. */
export function npmCommand({ platform, env, execPath }, args) {
  if (env.npm_execpath?.endsWith('npm-cli.js')) return [execPath, [env.npm_execpath, ...args], {}];
  return platform === 'win32' ? [['npm', ...args].join(' '), [], { shell: true }] : ['npm', args, {}];
}
