#!/usr/bin/env node
import { didYouMean } from '../base/text/nearest';
import { messageOf, printable } from '../base/text/printable';
import { UsageError } from '../check/options';
import { checkCommand } from './check';
import { HELP } from './help';
import { runCommand } from './run';

const COULD_NOT_JUDGE = 2;

async function main(argv: string[]): Promise<number> {
  const split = argv.indexOf('--');
  const [verb, ...args] = split < 0 ? argv : argv.slice(0, split);
  const command = split < 0 ? undefined : argv.slice(split + 1);
  const isHelp = (word: string | undefined): boolean => word === '-h' || word === '--help';

  if (
    verb === 'help' ||
    isHelp(verb) ||
    (verb === 'check' || verb === 'fix' ? args.some((arg) => isHelp(arg)) : isHelp(args[0]))
  ) {
    process.stdout.write(HELP);
    return 0;
  }
  if (verb === '-V' || verb === '--version') {
    process.stdout.write(`${(require('../../package.json') as { version: string }).version}\n`);
    return 0;
  }
  if (verb === 'check') return checkCommand(args, command);
  if (verb === 'fix') return (require('./fix') as typeof import('./fix')).fixCommand(args, command);
  if (verb === undefined) throw new UsageError('Give a command: check, fix or run. See postcancel --help.');
  if (verb !== 'run')
    throw new UsageError(
      `"${verb}" is not a command.${didYouMean(verb, ['check', 'fix', 'run']) || ' See postcancel --help.'}`,
    );
  const service = argv.slice(args.length === 0 ? 2 : 1);
  if (service.length === 0 || service[0]!.startsWith('-'))
    throw new UsageError('run needs a command and takes no options, as in: postcancel run -- node app.js');
  return runCommand(service);
}

// A reader that has gone, such as `head`, must not turn the verdict into a crash.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    process.stderr.write(`postcancel: ${printable(messageOf(error), 500)}\n`);
    process.exitCode = COULD_NOT_JUDGE;
  },
);
